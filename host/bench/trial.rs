//! A method that has run once, and what is measured of it.

use std::time::Duration;

use spblock_core::{Precision, Result};

use crate::Timings;

/// What one method achieved on one [`Problem`](crate::Problem).
#[derive(Clone, Debug)]
pub struct Measurement {
    /// The method's name.
    pub method: String,
    /// What A and B were rounded to.
    pub precision: Precision,
    /// The least time of one whole product. There is none on the emulator, nor for a wrong result.
    pub seconds: Option<f64>,
    /// The median of the same timings.
    pub median_seconds: Option<f64>,
    /// See [`Timings::spread`].
    pub spread: Option<f64>,
    /// On a GPU, the time of its main kernel alone.
    pub kernel_seconds: Option<f64>,
    /// The time from CSR on the host to being ready to multiply. On the emulator there is none, but
    /// for the time of a manifest's `prepare`.
    pub plan_seconds: Option<f64>,
    /// In the measure of [`Precision::error_bound`].
    pub error: f64,
    /// The largest error that is right: that of the precision, unless a user's kernel has its own.
    pub bound: f64,
    /// The kernel, algorithm or blocking that ran.
    pub detail: String,
    /// The blocking of one of our plans, as its [`Choice`](spblock_core::Choice) gives it.
    pub blocking: Option<String>,
    /// On a GPU, unless the kernel is a library's.
    pub launch: Option<MainLaunch>,
    /// The tile shape of one of our plans on a GPU, if it has one.
    pub tile: Option<String>,
    /// For such a plan, the planner's own estimate of [`Self::seconds`].
    pub planner_seconds: Option<f64>,
    /// On the emulator, its JSON object with the estimate and the launches of one product: for the device
    /// that is played, and then for those of the V100 and the A100 that are not.
    pub estimates: Vec<String>,
}

/// The launch that does a product's arithmetic.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct MainLaunch {
    /// The kernel's name in its PTX.
    pub entry: String,
    /// In a block.
    pub threads: u32,
    /// The dynamic shared memory of a block.
    pub shared_bytes: u32,
}

impl Measurement {
    /// Of a method that is planned, and has yet to be verified.
    pub(crate) fn planned(method: &str, precision: Precision, plan_time: Duration) -> Self {
        Self {
            method: method.into(),
            precision,
            seconds: None,
            median_seconds: None,
            spread: None,
            kernel_seconds: None,
            plan_seconds: Some(plan_time.as_secs_f64()),
            error: f64::INFINITY,
            bound: precision.error_bound(),
            detail: String::new(),
            blocking: None,
            launch: None,
            tile: None,
            planner_seconds: None,
            estimates: Vec::new(),
        }
    }

    /// Whether the error is past the bound.
    pub fn is_wrong(&self) -> bool {
        self.error > self.bound
    }
}

/// What a timer finds.
pub(crate) struct Times {
    pub(crate) whole: Vec<Duration>,
    /// The least.
    pub(crate) main_kernel: Option<Duration>,
    /// The error of the last product, or 0 if the timer does not check it.
    pub(crate) error: f64,
}

/// Runs a verified method again, for its time.
pub(crate) trait Timer {
    /// The time of `count` products in a row.
    fn total(&mut self, count: u64) -> Result<Duration>;

    /// `repeat` timings of one product.
    fn times(&mut self, repeat: usize) -> Result<Times> {
        let whole = (0..repeat.max(1)).map(|_| self.total(1)).collect::<Result<_>>()?;
        Ok(Times { whole, main_kernel: None, error: 0.0 })
    }
}

impl<F: FnMut(u64) -> Result<Duration>> Timer for F {
    fn total(&mut self, count: u64) -> Result<Duration> {
        self(count)
    }
}

/// A method that has computed its product once, which also warmed it up.
pub struct Trial<'a> {
    /// The result of the verification, and the times once they are taken.
    pub measurement: Measurement,
    emulated: bool,
    timer: Box<dyn Timer + 'a>,
}

impl<'a> Trial<'a> {
    pub(crate) fn new(
        mut measurement: Measurement,
        emulated: bool,
        timer: impl Timer + 'a,
    ) -> Self {
        measurement.plan_seconds.take_if(|_| emulated);
        Self { measurement, emulated, timer: Box::new(timer) }
    }

    /// The time of `count` products in a row; on a GPU, between events with the operands on the
    /// device. The emulator runs them and gives none. A wrong result is not run again.
    pub fn time(&mut self, count: u64) -> Result<Option<Duration>> {
        let time = (!self.measurement.is_wrong()).then(|| self.timer.total(count)).transpose()?;
        Ok(time.filter(|_| !self.emulated))
    }

    /// Puts what `repeat` timings come to in the measurement. As with [`Self::time`], the emulator
    /// runs them and gives none. On a GPU the last product is verified too, since a kernel with a
    /// race, or one that spoils its operands, may be right only the first time.
    pub fn take_times(&mut self, repeat: usize) -> Result<()> {
        if self.measurement.is_wrong() {
            return Ok(());
        }
        let (times, found) = (self.timer.times(repeat)?, &mut self.measurement);
        if times.error > found.bound {
            found.error = times.error;
            found.detail += ", right the first time but not when run again";
        } else if let Some(timings) = Timings::of(&times.whole).filter(|_| !self.emulated) {
            found.seconds = Some(timings.least);
            (found.median_seconds, found.spread) = (Some(timings.median), timings.spread);
            found.kernel_seconds = times.main_kernel.map(|time| time.as_secs_f64());
        }
        Ok(())
    }

    pub(crate) fn least_of(mut self, repeat: usize) -> Result<Measurement> {
        if !self.emulated {
            self.take_times(repeat)?;
        }
        Ok(self.measurement)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(error: f64, emulated: bool, timer: impl Timer) -> Measurement {
        let planned = Measurement::planned("csr", Precision::F16, Duration::from_secs(9));
        Trial::new(Measurement { error, ..planned }, emulated, timer).least_of(3).unwrap()
    }

    #[test]
    fn only_a_right_result_on_real_hardware_is_timed() {
        let timed = |error, emulated| {
            let mut times = [3, 2, 4, 1].map(Duration::from_secs).into_iter();
            let found = measured(error, emulated, move |_| Ok(times.next().unwrap()));
            (found.seconds, found.plan_seconds)
        };
        assert_eq!(timed(1e-3, false), (Some(2.0), Some(9.0)));
        assert_eq!(timed(3e-3, false), (None, Some(9.0)));
        assert_eq!(timed(1e-3, true), (None, None));
    }

    #[test]
    fn a_result_that_goes_wrong_while_it_is_timed_has_no_time() {
        struct Spoiler;
        impl Timer for Spoiler {
            fn total(&mut self, _: u64) -> Result<Duration> {
                Ok(Duration::ZERO)
            }

            fn times(&mut self, _: usize) -> Result<Times> {
                Ok(Times { whole: vec![Duration::ZERO], main_kernel: None, error: 0.5 })
            }
        }
        let found = measured(0.0, false, Spoiler);
        assert!(found.is_wrong() && found.seconds.is_none(), "{found:?}");
    }
}
