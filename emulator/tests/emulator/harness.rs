//! Runs a few lines of PTX as a kernel.

use spblock_emulator::{Arch, Counters, Error, Launch, Memory, Module, Status, Trace};

/// The words of the input buffer, each of which holds its index, and of the output buffer.
pub const WORDS: usize = 1024;

/// Before `body`, `%t` is the thread's index, `%in` and `%out` point to the buffers, `%my_in` and
/// `%my_out` to their word `%t`, `%sh` to 4,096 shared bytes and `%my_sh` to their word `%t`.
pub fn module(target: &str, body: &str) -> String {
    format!(
        ".version 8.0\n.target {target}\n.address_size 64
        .extern .shared .align 16 .b8 dynamic[];
        .visible .entry probe(.param .u64 input, .param .u64 output) {{
        .shared .align 128 .b8 tile[4096];
        .reg .pred %p<8>; .reg .b16 %h<8>; .reg .b32 %r<40>, %t, %sh, %my_sh;
        .reg .b64 %d<8>, %in, %out, %my_in, %my_out;
        ld.param.u64 %in, [input]; ld.param.u64 %out, [output]; mov.u32 %t, %tid.x;
        mad.wide.u32 %my_in, %t, 4, %in; mad.wide.u32 %my_out, %t, 4, %out;
        mov.u32 %sh, tile; mad.lo.u32 %my_sh, %t, 4, %sh;\n{body}\nret; }}"
    )
}

/// The line on which a body starts, and the instructions of `module` around it.
pub const FIRST_LINE: usize = 12;
pub const OWN_INSTRUCTIONS: u64 = 8;

#[derive(Clone, Copy)]
pub struct Setup {
    pub arch: &'static str,
    pub launch: Launch<'static>,
}

pub struct Finished {
    pub counters: Counters,
    pub trace: Option<Trace>,
    memory: Memory,
    output: u64,
}

impl Finished {
    pub fn words(&self, count: usize) -> Vec<u32> {
        words(self.memory.read(self.output, 4 * count).unwrap())
    }
}

pub fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect()
}

pub fn upload(memory: &mut Memory, bytes: &[u8]) -> u64 {
    let address = memory.allocate(bytes.len()).unwrap();
    memory.write(address, bytes).unwrap();
    address
}

/// One block of `count` threads, on sm_80.
pub fn threads(count: u32) -> Setup {
    Setup { arch: "sm_80", launch: Launch { block: [count, 1, 1], ..Launch::default() } }
}

impl Setup {
    pub fn on(self, arch: &'static str) -> Self {
        Self { arch, ..self }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Launch)) -> Self {
        change(&mut self.launch);
        self
    }

    pub fn try_run(self, body: &str) -> Result<Finished, Error> {
        let mut memory = Memory::new(1 << 20);
        let module =
            Module::load(&module(self.arch, body), Arch::named(self.arch).unwrap(), &mut memory)?;
        let input =
            upload(&mut memory, &Vec::from_iter((0..WORDS as u32).flat_map(u32::to_le_bytes)));
        let output = memory.allocate(4 * WORDS)?;
        let parameters = [input, output].map(u64::to_le_bytes);
        let launch = Launch { parameters: parameters.as_flattened(), ..self.launch };
        let report = module.kernel("probe")?.launch(&launch, &mut memory)?;
        Ok(Finished { counters: report.counters, trace: report.trace, memory, output })
    }

    #[track_caller]
    pub fn run(self, body: &str) -> Finished {
        match self.try_run(body) {
            Ok(finished) => finished,
            Err(error) => panic!("{error}\nin: {body}"),
        }
    }

    /// What each thread leaves in `%r0`.
    #[track_caller]
    pub fn results(self, body: &str) -> Vec<u32> {
        self.run(&format!("{body}\nst.global.u32 [%my_out], %r0;"))
            .words(self.launch.block[0] as usize)
    }

    #[track_caller]
    pub fn fails(self, body: &str, status: Status, cause: &str) {
        let Err(error) = self.try_run(body) else { panic!("no fault in: {body}") };
        assert!(error.status == status && error.message.contains(cause), "{error:?}\nin: {body}");
    }

    /// `template` has one `«faulty¦sound»`: the first form must fail, and the second must pass.
    #[track_caller]
    pub fn catches(self, template: &str, status: Status, cause: &str) {
        let [before, faulty, sound, after] = Vec::from_iter(template.split(['«', '¦', '»']))[..]
        else {
            panic!("no choice in: {template}")
        };
        self.fails(&[before, faulty, after].concat(), status, cause);
        self.run(&[before, sound, after].concat());
    }
}

/// A seeded stream of small numbers.
pub struct Dice(pub u64);

impl Dice {
    pub fn roll(&mut self, sides: u32) -> u32 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as u32 % sides
    }
}

/// `{%r4, %r5}` for 4 and 2.
pub fn registers(first: usize, count: usize) -> String {
    format!(
        "{{{}}}",
        Vec::from_iter((first..first + count).map(|index| format!("%r{index}"))).join(", ")
    )
}
