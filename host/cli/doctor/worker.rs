//! The second process, which runs the checks. After a fault a device takes no more work from a
//! process, so a new one goes on from the next check.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use spblock::{Error, ErrorKind, Result};

use super::check::{Check, Status, Step};
use crate::progress::Progress;

/// How long one check may take, with the compiling of its kernels.
const TIMEOUT: Duration = Duration::from_secs(180);
pub const REPORT_IT: &str = "report this as a bug, with the whole output of `spblock doctor`";

/// A line of a worker's output.
#[derive(Serialize, Deserialize)]
enum Message {
    Starting(String),
    Done(Check),
    Finished,
}

/// Runs `steps` from the `first` on, up to one that fails.
pub fn run(first: usize, steps: impl Iterator<Item = Step>) {
    let tell = |message| writeln!(io::stdout(), "{}", serde_json::json!(message)).is_ok();
    for step in steps.skip(first) {
        tell(Message::Starting(step.name.clone()));
        let check = step.run();
        let has_failed = check.status == Status::Failed;
        if !tell(Message::Done(check)) || has_failed {
            return;
        }
    }
    tell(Message::Finished);
}

/// The checks of all steps, from as many workers as that takes.
pub fn supervise() -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    loop {
        let mut worker = start(checks.len()).map_err(|fault| {
            let cause = format!("cannot start a process for the checks: {fault}");
            Error::new(ErrorKind::Io, cause, "check the limits on processes and memory")
        })?;
        let steps_remain = follow(&mut worker, &mut checks);
        // Either fails only if the process has ended already.
        worker.kill().and_then(|()| worker.wait()).ok();
        if !steps_remain {
            return Ok(checks);
        }
    }
}

fn start(first: usize) -> io::Result<Child> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["doctor", &format!("--worker-from={first}")]);
    command.arg(format!("--threads={}", rayon::current_num_threads()));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()
}

/// Adds the worker's checks to `checks`. Returns whether another worker should go on.
fn follow(worker: &mut Child, checks: &mut Vec<Check>) -> bool {
    let output = BufReader::new(worker.stdout.take().expect("it is piped"));
    let (sender, messages) = mpsc::channel();
    std::thread::spawn(move || {
        let lines = output.split(b'\n').map_while(io::Result::ok);
        lines.filter_map(|line| serde_json::from_slice(&line).ok()).try_for_each(|m| sender.send(m))
    });
    let mut running: Option<String> = None;
    let (detail, goes_on) = loop {
        let label = format!("checking {}", running.as_deref().unwrap_or("the machine"));
        match Progress::during(&label, || messages.recv_timeout(TIMEOUT)) {
            Ok(Message::Starting(name)) => running = Some(name),
            Ok(Message::Done(check)) => {
                let has_failed = check.status == Status::Failed;
                checks.push(check);
                running = None;
                if has_failed {
                    return true;
                }
            }
            Ok(Message::Finished) => return false,
            // A device that hangs would do so in every later check.
            Err(RecvTimeoutError::Timeout) => {
                let seconds = TIMEOUT.as_secs();
                break (format!("it was stopped after {seconds} s, with all later checks"), false);
            }
            Err(RecvTimeoutError::Disconnected) => {
                let end =
                    worker.wait().map_or_else(|fault| fault.to_string(), |end| end.to_string());
                break (format!("its process has died ({end})"), running.is_some());
            }
        }
    };
    let check = Check::new(running.as_deref().unwrap_or("start-up"), Status::Failed, detail);
    checks.push(Check { remedy: Some(REPORT_IT.into()), ..check });
    goes_on
}
