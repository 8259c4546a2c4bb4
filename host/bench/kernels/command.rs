//! Running a manifest's command, so that it ends when its time is up and leaves nothing running.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// How often the command is looked at, which is the precision of its time.
const POLL: Duration = Duration::from_millis(1);
/// Of what a command prints, only this many bytes at the end are kept.
const KEPT: u64 = 4096;

pub(super) struct Ended {
    /// Absent if its time was up.
    pub(super) status: Option<ExitStatus>,
    pub(super) time: Duration,
    /// The end of what it has printed, on both streams.
    pub(super) output: String,
}

/// Runs `command` for at most `limit`. Its output goes to a file, which unlike a pipe never fills.
pub(super) fn run(mut command: Command, limit: Duration, folder: &Path) -> io::Result<Ended> {
    let mut log = tempfile::tempfile()?;
    command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?);
    let group = Group::around(&mut command, folder)?;
    let (start, mut child) = (Instant::now(), command.spawn()?);
    let status = loop {
        match child.try_wait()? {
            None if start.elapsed() < limit => std::thread::sleep(POLL),
            None => break child.kill().and_then(|()| child.wait()).map(|_| None)?,
            status => break status,
        }
    };
    let time = start.elapsed();
    drop(group);
    Ok(Ended { status, time, output: end_of(&mut log)? })
}

fn end_of(log: &mut File) -> io::Result<String> {
    let (start, mut bytes) = (log.metadata()?.len().saturating_sub(KEPT), Vec::new());
    log.seek(SeekFrom::Start(start))?;
    log.take(KEPT).read_to_end(&mut bytes)?;
    let cut = if start > 0 { "..." } else { "" };
    Ok(format!("{cut}{}", String::from_utf8_lossy(&bytes).trim_end()))
}

/// On Unix, the process group of a command and of all that it starts.
///
/// Its leader is a shell that kills the group when its input ends. That also happens if this
/// process is killed, and the shell then removes the command's working folder too.
struct Group(Option<Child>);

impl Group {
    #[cfg(unix)]
    fn around(command: &mut Command, folder: &Path) -> io::Result<Self> {
        use std::os::unix::process::CommandExt;
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", "read -r line || rm -rf -- \"$0\"; kill -s KILL 0"]).arg(folder);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let leader = shell.process_group(0).spawn()?;
        command.process_group(leader.id() as i32);
        Ok(Self(Some(leader)))
    }

    #[cfg(not(unix))]
    fn around(_: &mut Command, _: &Path) -> io::Result<Self> {
        Ok(Self(None))
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(leader) = &mut self.0 {
            // Either fails only if the group has ended already.
            leader.stdin.take().map(|mut input| io::Write::write_all(&mut input, b"\n"));
            leader.wait().ok();
        }
    }
}
