//! What a set of measurements was taken on.

use std::fmt;

use spblock_core::{Device, Format, PlanOptions, Result};
use spblock_plan::Plan;

/// The device, with the versions of the software that drives it.
#[derive(Clone, Debug)]
pub struct Machine {
    /// Never [`Device::Auto`].
    pub device: Device,
    /// The GPU's name, or the CPU's with its vector instructions.
    pub name: String,
    /// Whether the GPU is the emulator, and the libraries its stand-ins.
    pub emulated: bool,
    /// The threads of the current rayon pool, which also build a GPU's plans.
    pub threads: usize,
    /// The version of the GPU's driver.
    pub driver: Option<String>,
    /// The version of cuSPARSE, if it can be loaded.
    pub cusparse: Option<String>,
    /// The version of cuBLAS, if it can be loaded.
    pub cublas: Option<String>,
}

impl Machine {
    /// Finds the device that a plan would take. This also starts it, so that no method's plan
    /// time includes that.
    pub fn detect(device: Device) -> Result<Self> {
        let options = PlanOptions::default().device(device).format(Format::Csr);
        let plan = Plan::<f32>::new(&sprs::CsMat::<f32>::eye(1), &options)?;
        let choice = plan.choice();
        let name = match cpu_model().filter(|_| choice.device == Device::Cpu) {
            Some(model) => format!("{model} ({})", choice.device_name),
            None => choice.device_name.clone(),
        };
        let [driver, cusparse, cublas] = match choice.device {
            #[cfg(feature = "cuda")]
            Device::Cuda => crate::libraries::versions(choice.emulated),
            _ => Default::default(),
        };
        Ok(Self {
            device: choice.device,
            name,
            emulated: choice.emulated,
            threads: rayon::current_num_threads(),
            driver,
            cusparse,
            cublas,
        })
    }
}

fn cpu_model() -> Option<String> {
    let text = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = text.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        if self.device == Device::Cpu {
            let plural = if self.threads == 1 { "" } else { "s" };
            return write!(f, ", {} thread{plural}", self.threads);
        }
        [("driver", &self.driver), ("cuSPARSE", &self.cusparse), ("cuBLAS", &self.cublas)]
            .iter()
            .try_for_each(|(name, version)| {
                write!(f, ", {name} {}", version.as_deref().unwrap_or("not found"))
            })
    }
}
