//! A table with a row for each matrix, and geometric means for each folder and for all.

use crate::common::matrices::Sample;
use crate::common::timing::geometric_mean;

/// One matrix's figures by column name, NaN where there is none, and a remark.
pub struct Row {
    pub figures: Vec<(String, f64)>,
    pub remark: String,
}

impl Row {
    fn get(&self, column: &str) -> Option<f64> {
        self.figures
            .iter()
            .find(|(name, _)| name == column)
            .map(|&(_, figure)| figure)
            .filter(|figure| !figure.is_nan())
    }
}

/// Prints each row as soon as it is measured. The first one names the columns.
pub fn print(title: &str, samples: &[Sample], mut measure: impl FnMut(&Sample) -> Row) {
    println!("\n{title}");
    let (mut columns, mut rows) = (Vec::<String>::new(), Vec::new());
    for sample in samples {
        let row = measure(sample);
        if rows.is_empty() {
            columns.extend(row.figures.iter().map(|(name, _)| name.clone()));
            println!(
                "{:24}{}",
                "",
                columns.iter().map(|name| format!("{name:>10}")).collect::<String>()
            );
        }
        line(&sample.name, columns.iter().map(|column| row.get(column)), &row.remark);
        rows.push((&sample.folder, row));
    }
    let means = |name: &str, rows: &[(&String, Row)]| {
        let mean =
            |column: &String| geometric_mean(rows.iter().filter_map(|(_, row)| row.get(column)));
        line(name, columns.iter().map(mean), "");
    };
    for folder in
        rows.chunk_by(|left, right| left.0 == right.0).filter(|part| part.len() < rows.len())
    {
        means(&format!("mean of {}", folder[0].0), folder);
    }
    means("mean of all", &rows);
}

fn line(name: &str, figures: impl Iterator<Item = Option<f64>>, remark: &str) {
    let cells = figures.map(|figure| match figure {
        Some(figure) => {
            format!("{figure:10.*}", usize::from(figure < 100.0) + usize::from(figure < 10.0))
        }
        None => format!("{:>10}", "-"),
    });
    println!("{name:24.24}{}  {remark}", cells.collect::<String>());
}
