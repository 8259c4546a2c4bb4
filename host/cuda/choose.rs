//! Settling on a format, a tile shape and a blocking, by their estimates.

use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use spblock_core::blocking::{MAX_HEIGHT, sample};
use spblock_core::matrix::Sparsity;
use spblock_core::{Error, ErrorKind, Format, PlanOptions, Precision, Result, memory};

use crate::driver::Gpu;
use crate::kernel::{TileShape, Variant, check_precision, is_narrow};
use crate::load::Load;
use crate::pack::{Counts, Packing, Run, Survey};
use crate::recipe::{Blocked, Parts, Recipe, used_columns};
use crate::schedule::{Schedule, Setting};
use crate::search;
use crate::workspace::MAX_COLUMNS;

/// Sparser blocks cost `vbr` more bytes of zeros than `tiles` spends on all of A.
const LEAST_DENSITY: f64 = 0.05;

/// The runs of one grouping, for each height of tile.
type Surveys = BTreeMap<u32, Arc<Survey>>;

/// A recipe with its estimate, and its blocking in words.
pub(crate) struct Candidate {
    pub(crate) recipe: Recipe,
    pub(crate) parts: Parts,
    pub(crate) blocking: String,
    seconds: f64,
    underfills: bool,
}

/// The outcome of choosing.
pub(crate) struct Chosen {
    pub(crate) best: Candidate,
    pub(crate) reason: String,
    /// The rows of B that A uses, ascending.
    pub(crate) used_rows: Vec<u32>,
}

/// The recipe for `a` under `options`, with B and C held in `storage`.
pub(crate) fn choose(
    gpu: &Gpu,
    a: &Sparsity,
    options: &PlanOptions,
    (storage, precision): (Precision, Precision),
) -> Result<Chosen> {
    check_precision(gpu, precision)?;
    let shape = options.tile.as_deref().map(TileShape::named).transpose()?;
    let format = format(shape, options.format, precision)?;
    shape.map_or(Ok(()), |shape| shape.check(gpu, (storage, precision)))?;
    memory::ensure(5 * a.cols() as u128, "listing the columns", memory::SMALLER_MATRIX)?;

    let n = options.expected_n().min(MAX_COLUMNS) as u32;
    let plain = Recipe { storage, precision, n, on_tensor_cores: None };
    let used_rows = used_columns(a);
    let setting = plain.setting(gpu, a, used_rows.len());
    let chooser = Chooser { setting, a, options, shape, plain };
    let named = || "asked for by name".into();
    let (best, reason) = match format {
        Format::Csr => (chooser.csr(precision)?, named()),
        Format::Tiles => (chooser.tiles(&[precision], false)?, named()),
        Format::Vbr => (chooser.vbr(&[precision])?, named()),
        _ if is_narrow(precision) => chooser.cheapest()?,
        _ => (chooser.csr(precision)?, format!("{precision} runs on CUDA cores")),
    };
    Ok(Chosen { best, reason, used_rows })
}

/// The estimate of the plan that [`choose`] finds. Nothing is packed, and no kernel is loaded.
pub fn estimate_seconds(
    gpu: &Gpu,
    a: &Sparsity,
    options: &PlanOptions,
    types: (Precision, Precision),
) -> Result<f64> {
    Ok(choose(gpu, a, options, types)?.best.seconds)
}

/// The format that the options come to, if they agree.
fn format(shape: Option<TileShape>, asked: Format, precision: Precision) -> Result<Format> {
    let format = match shape {
        Some(shape) if asked != Format::Auto && asked != shape.format() => {
            let cause =
                format!("the shape {shape} is for the format {}, not {asked}", shape.format());
            return Err(Error::new(ErrorKind::InvalidOption, cause, "leave out one of the two"));
        }
        shape => shape.map_or(asked, TileShape::format),
    };
    if !is_narrow(precision) && matches!(format, Format::Tiles | Format::Vbr) {
        let cause =
            format!("on a GPU {format} runs on tensor cores, which do not take {precision}");
        let remedy = "use the format csr or auto, or precision f16, bf16 or tf32";
        return Err(Error::new(ErrorKind::Unsupported, cause, remedy));
    }
    Ok(format)
}

struct Chooser<'a> {
    setting: Setting<'a>,
    a: &'a Sparsity,
    options: &'a PlanOptions,
    shape: Option<TileShape>,
    /// All rows on CUDA cores, in the precision that was asked for.
    plain: Recipe,
}

impl Chooser<'_> {
    /// The best of all formats. A B in f32 may also be multiplied with more digits than were asked
    /// for, which spares its conversion: by CUDA cores, or from sm_80 on by tensor cores in tf32.
    fn cheapest(&self) -> Result<(Candidate, String)> {
        let Recipe { storage, precision, n, .. } = self.plain;
        let mut precisions = vec![precision];
        if self.plain.converts() && self.setting.gpu.capability >= 80 {
            precisions.insert(0, Precision::Tf32);
        }
        let csr = best([self.csr(storage)?, self.csr(precision)?]);
        let mut candidates = Vec::from_iter(csr);
        let vbr = self.may_have_blocks().then(|| self.vbr(&precisions));
        for candidate in [self.tiles(&precisions, true)].into_iter().chain(vbr) {
            match candidate {
                Err(error) if error.kind() == ErrorKind::Memory => {}
                candidate => candidates.push(candidate?),
            }
        }
        let finding = |candidate: &Candidate| {
            format!(
                "{} {:.2}",
                candidate.recipe.format(),
                candidate.seconds / candidates[0].seconds
            )
        };
        let findings: Vec<_> = candidates.iter().map(finding).collect();
        let reason = format!("relative estimates at N = {n}: {}", findings.join(", "));
        Ok((best(candidates).expect("csr is among them"), reason))
    }

    /// Whether it is worth running 1-SA to see what `vbr` would cost.
    fn may_have_blocks(&self) -> bool {
        let Self { setting, a, options, .. } = self;
        options.fixes_groups()
            || search::may_pay(setting, options)
                && sample::has_dense_blocks(
                    a,
                    &options.blocking.partition(),
                    LEAST_DENSITY,
                    MAX_HEIGHT,
                )
    }

    fn csr(&self, precision: Precision) -> Result<Candidate> {
        let precision = Variant::csr(self.setting.gpu, precision).precision;
        let recipe = Recipe { precision, ..self.plain.clone() };
        let parts = recipe.parts(self.setting.gpu, self.a)?;
        Ok(self.candidate(recipe, parts, "none".into()))
    }

    /// With `mixed`, windows with too little reuse go to CUDA cores where that pays.
    fn tiles(&self, precisions: &[Precision], mixed: bool) -> Result<Candidate> {
        let (height, mut best) = (self.shape.map(|shape| shape.height as usize), Vec::new());
        for (windows, highest) in search::windows(&self.setting, self.options, height)? {
            best.push(self.tiles_on(
                Packing::Windows(windows.into()),
                highest,
                precisions,
                mixed,
            )?);
        }
        self.best_of(Format::Tiles, best)
    }

    /// As [`Self::tiles`], for one `packing` and the shapes of at most `highest` rows.
    fn tiles_on(
        &self,
        packing: Packing,
        highest: usize,
        precisions: &[Precision],
        mixed: bool,
    ) -> Result<Candidate> {
        // Windows of the caller's making are not put together, and those of a given height not cut.
        let given =
            self.options.blocking.height.map(|height| height.next_power_of_two().clamp(8, 32));
        let suits = |shape: &TileShape| match given {
            Some(height) => shape.height as usize == height,
            None if self.options.fixes_groups() => shape.height as usize <= MAX_HEIGHT,
            None => shape.height as usize <= highest,
        };
        let describe = |shape: TileShape, survey: &Survey| {
            let reuse = self.a.nnz() as f64 / survey.total.gathered.max(1) as f64;
            format!(
                "{} windows of at most {} rows, reuse {reuse:.2}",
                survey.runs().len(),
                shape.height
            )
        };
        let (mut candidates, surveys) =
            self.shapes(Format::Tiles, precisions, &packing, suits, describe)?;
        let mut splits = Vec::new();
        for &precision in precisions.iter().filter(|_| mixed) {
            let can_mix = |whole: &&Candidate| {
                whole.recipe.precision == precision
                    && whole.recipe.shape().is_some_and(TileShape::carries_csr)
            };
            if let Some(whole) = candidates.iter().find(can_mix) {
                splits.extend(self.mixed(whole, &surveys)?);
            }
        }
        candidates.append(&mut splits);
        self.best_of(Format::Tiles, candidates)
    }

    /// `whole`, less the windows that are cheaper on CUDA cores, if some are and some are not.
    fn mixed(&self, whole: &Candidate, surveys: &Surveys) -> Result<Option<Candidate>> {
        let (Setting { gpu, .. }, mut recipe) = (self.setting, whole.recipe.clone());
        let (a, csr) = (self.a, Variant::csr(gpu, recipe.precision));
        let Some(blocked) = &mut recipe.on_tensor_cores else { return Ok(None) };
        let (variant, survey) =
            (Variant::new(gpu, blocked.shape, recipe.precision), &surveys[&blocked.shape.height]);
        let (as_window, as_rows) =
            (Load::new(&self.setting, &variant), Load::new(&self.setting, &csr));
        let is_sparse = |(run, counts): (Run, Counts)| {
            let alone = |rows| Packing::Rows.count(a, Run { rows, ..run }, &mut Vec::new());
            let plain = run.rows.chunks(1).map(|row| as_rows.units(alone(row), 1.0));
            let plain = plain.reduce(std::ops::Add::add).unwrap_or_default();
            gpu.record.busy_clocks(plain) < gpu.record.busy_clocks(as_window.units(counts, 1.0))
        };
        blocked.left_out = survey.runs().map(is_sparse).collect();
        let count = blocked.left_out.iter().filter(|&&left_out| left_out).count();
        if count == 0 || count == blocked.left_out.len() {
            return Ok(None);
        }
        let (kept, rest) = survey.without(&blocked.left_out);
        let rest = Survey::of_rows(a, rest)?;
        let blocking = format!("{}; {count} with too little go to CUDA cores", whole.blocking);
        Ok(Some(self.candidate(recipe, vec![(variant, kept.into()), (csr, rest.into())], blocking)))
    }

    /// 1-SA finds the groups, `format` their blocks, and each tile shape prices its cut of those.
    fn vbr(&self, precisions: &[Precision]) -> Result<Candidate> {
        let layout = Arc::new(self.options.vbr_layout(self.a)?);
        let (blocking, packing) = (layout.to_string(), Packing::Slabs(layout));
        let describe = |_, _: &_| blocking.clone();
        let (candidates, _) = self.shapes(Format::Vbr, precisions, &packing, |_| true, describe)?;
        self.best_of(Format::Vbr, candidates)
    }

    /// The shape that was asked for, or else each of `format` that `suits`, in each precision.
    fn shapes(
        &self,
        format: Format,
        precisions: &[Precision],
        packing: &Packing,
        suits: impl Fn(&TileShape) -> bool,
        describe: impl Fn(TileShape, &Survey) -> String,
    ) -> Result<(Vec<Candidate>, Surveys)> {
        let (gpu, a) = (self.setting.gpu, self.a);
        let (mut surveys, mut candidates) = (BTreeMap::new(), Vec::new());
        for &precision in precisions {
            let is_open = |shape: &TileShape| {
                shape.format() == format
                    && shape.check(gpu, (self.plain.storage, precision)).is_ok()
            };
            let open: Vec<_> = TileShape::all().iter().copied().filter(is_open).collect();
            let suitable: Vec<_> = open.iter().copied().filter(&suits).collect();
            let shapes = self
                .shape
                .map_or(if suitable.is_empty() { open } else { suitable }, |shape| vec![shape]);
            for shape in shapes {
                let (variant, height) = (Variant::new(gpu, shape, precision), shape.height);
                if let Entry::Vacant(entry) = surveys.entry(height) {
                    entry.insert(Arc::new(Survey::of_groups(packing, a, height as usize)?));
                }
                let blocked = Blocked { shape, packing: packing.clone(), left_out: Vec::new() };
                let recipe =
                    Recipe { precision, on_tensor_cores: Some(blocked), ..self.plain.clone() };
                let survey = &surveys[&height];
                candidates.push(self.candidate(
                    recipe,
                    vec![(variant, survey.clone())],
                    describe(shape, survey),
                ));
            }
        }
        Ok((candidates, surveys))
    }

    fn best_of(&self, format: Format, candidates: Vec<Candidate>) -> Result<Candidate> {
        best(candidates).ok_or_else(|| {
            let cause =
                format!("{} can run no tile shape of the format {format}", self.setting.gpu.name);
            Error::new(ErrorKind::Unsupported, cause, "use the format csr")
        })
    }

    fn candidate(&self, recipe: Recipe, parts: Parts, blocking: String) -> Candidate {
        let Schedule { estimate, underfills, .. } = self.setting.schedule(&parts, recipe.pass());
        Candidate { recipe, parts, blocking, seconds: estimate.seconds, underfills }
    }
}

/// Of those that fill the device, or of all if none does, the first with the least estimate.
fn best(candidates: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
    let rating = |candidate: &Candidate| (candidate.underfills, candidate.seconds);
    candidates
        .into_iter()
        .reduce(|best, next| if rating(&next) < rating(&best) { next } else { best })
}
