//! Python's keywords as the library's options.

use std::str::FromStr;

use numpy::ndarray::Ix1;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spblock::PlanOptions;
use spblock::blocking::{Blocking, Grouping};

use crate::arrays::Pinned;
use crate::errors::Raise;
use crate::interrupt::Interrupt;

/// An option, as it was given.
struct Keyword<'py> {
    name: String,
    value: Bound<'py, PyAny>,
}

pub fn plan(keywords: &Bound<PyDict>, interrupt: &Interrupt) -> PyResult<PlanOptions> {
    let mut options = PlanOptions::default().blocking(interrupt.watch(Blocking::default()));
    for keyword in given(keywords) {
        options = match keyword.name.as_str() {
            "device" => options.device(keyword.choice()?),
            "format" => options.format(keyword.choice()?),
            "precision" => options.precision(keyword.choice()?),
            "tile" => options.tile(keyword.text()?),
            "tuning" => options.tuning(keyword.path()?),
            "n" => options.n(keyword.count()?),
            "products" => options.products(keyword.count()? as u64),
            "blocking" => {
                let settings = keyword.value.cast().map_err(|_| keyword.wrong("a dict"))?;
                options.blocking(blocking(settings, interrupt)?)
            }
            "grouping" => {
                let ids = Pinned::<i64, Ix1>::of(&keyword.value)?;
                options.grouping(Grouping::from_ids(ids.view()).raise()?)
            }
            _ => {
                let known =
                    "n, products, device, format, precision, tile, tuning, blocking, grouping";
                return Err(keyword.unknown(known));
            }
        };
    }
    Ok(options)
}

pub fn blocking(keywords: &Bound<PyDict>, interrupt: &Interrupt) -> PyResult<Blocking> {
    let mut blocking = interrupt.watch(Blocking::default());
    for keyword in given(keywords) {
        blocking = match keyword.name.as_str() {
            "algorithm" => blocking.algorithm(keyword.choice()?),
            "tau" => blocking.tau(keyword.value.extract().map_err(|_| keyword.wrong("a number"))?),
            "width" => blocking.width(keyword.count()?),
            "height" => blocking.height(keyword.count()?),
            "merge" => blocking.merge(keyword.choice()?),
            "similarity" => blocking.similarity(keyword.choice()?),
            _ => return Err(keyword.unknown("algorithm, tau, width, height, merge, similarity")),
        };
    }
    Ok(blocking)
}

/// `None` leaves an option to the library.
fn given<'py>(keywords: &Bound<'py, PyDict>) -> impl Iterator<Item = Keyword<'py>> {
    let set = keywords.iter().filter(|(_, value)| !value.is_none());
    set.map(|(name, value)| Keyword { name: name.to_string(), value })
}

impl Keyword<'_> {
    fn text(&self) -> PyResult<String> {
        self.value.extract().map_err(|_| self.wrong("a string"))
    }

    fn path(&self) -> PyResult<std::path::PathBuf> {
        self.value.extract().map_err(|_| self.wrong("a path"))
    }

    fn choice<T: FromStr<Err = spblock::Error>>(&self) -> PyResult<T> {
        self.text()?.parse().raise()
    }

    fn count(&self) -> PyResult<usize> {
        if !self.value.hasattr("__index__")? {
            return Err(self.wrong("a whole number"));
        }
        let message = |_| self.message("a whole number from 0 to 2**64 - 1");
        self.value.extract().map_err(message).map_err(PyValueError::new_err)
    }

    fn wrong(&self, wanted: &str) -> PyErr {
        PyTypeError::new_err(self.message(wanted))
    }

    fn message(&self, wanted: &str) -> String {
        format!("`{}` is {:?}; give {wanted}", self.name, self.value)
    }

    fn unknown(&self, known: &str) -> PyErr {
        PyTypeError::new_err(format!("there is no option `{}`; use one of {known}", self.name))
    }
}
