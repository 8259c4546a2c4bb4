//! Dense tables of text.

use ndarray::{Array2, array};
use spblock::Result;
use spblock::io::read_dense;
use spblock_io::read_operand;

use crate::{file_with, gzip, refusal};

fn dense(text: impl AsRef<[u8]>) -> Result<Array2<f32>> {
    read_dense(file_with(text))
}

#[test]
fn headers_and_labels_are_left_out() {
    for text in [
        "# a b\n1.0e+00 2.5e+00\n3.0e+00 4.0e+00\n",
        "   1   2.5\n   3     4\n",
        "\t1\t\t2.5\n\t3\t\t4\n",
        "Results, May\n\nx,y\n1,2.5\n3,4\n",
        "0,1\n1.0,2.5\n3.0,4.0\n",
        "5%,95%\n1,2.5\n3,4\n",
        ",0,1\n7,1,2.5\n5,3,4\n",
        "0,1.0,2.5\n1,3.0,4.0\n",
        ",Unnamed: 0,a,b\n0,0,1,2.5\n1,1,3,4\n",
        "id,a,b\n10,1,2.5\n20,3,4\n",
        "\tfeature 1\tfeature 2\r\nnode a\t1\t2.5\r\nnode b\t3\t4\r\n",
        "\u{feff};a;b\nx;1;2,5\ny;3;4\n",
        "\"V1\" \"V2\"\n\"1\" 1 2.5\n\"2\" 3 4\n",
        "# name: B\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2.5\n 3 4\n\n",
    ] {
        assert_eq!(dense(text).unwrap(), array![[1.0, 2.5], [3.0, 4.0]], "{text}");
    }
    assert_eq!(dense(gzip("x\n-0,5\n1,05\n")).unwrap(), array![[-0.5], [1.05]]);
    assert_eq!(dense(",a,b\n0,True,False\n").unwrap(), array![[1.0, 0.0]]);
}

#[test]
fn the_rows_that_are_needed_settle_whether_numbers_are_a_header() {
    let file = file_with("0,1\n5,6\n");
    let read = |rows| read_operand::<f32>(file.path(), rows).unwrap();
    assert_eq!(read(2), (array![[0.0, 1.0], [5.0, 6.0]], vec![]));
    let (b, warnings) = read(1);
    assert!(b == array![[5.0, 6.0]] && warnings[0].contains("taken for a header"), "{warnings:?}");
}

#[test]
fn a_first_row_with_a_missing_value_is_no_header() {
    for (text, line, cell) in [
        ("NA,2,3\n4,5,6\n7,8,9\n", 1, "cell 1"),
        ("NA,1,2\n1,5,6\n2,7,8\n", 1, "cell 1"),
        ("NA 2.5\n4 5\n", 1, "cell 1"),
        ("1,NA,NA\n4,5,6\n7,8,9\n", 1, "cell 2"),
        ("NA\n1\n2\n", 1, "cell 1"),
        ("null,None\n1,2\n3,4\n", 1, "cell 1"),
        ("a,b\nNA,NA\n1,2\n3,4\n", 2, "cell 1"),
        (",a,b\nx,NA,NA\ny,1,2\nz,3,4\n", 2, "cell 2"),
    ] {
        assert_eq!(refusal(dense(text), &[cell, "is not a number"]).line(), Some(line), "{text}");
    }
    assert_eq!(dense("EU,NA\n5,6\n7,8\n").unwrap(), array![[5.0, 6.0], [7.0, 8.0]]);
}

#[test]
fn faults_in_tables() {
    let cases: [(&str, u64, &[&str]); 12] = [
        ("1,2\n3\n", 2, &["1 cells", "line 1 has 2"]),
        ("1,2,3\n4,,6\n", 2, &["cell 2 is empty"]),
        (",2.5\n3.5,4\n", 1, &["cell 1 is empty"]),
        ("a,b,c\n1,2,\n3,4,\n", 2, &["cell 3 is empty"]),
        ("1,2\n3,4kg\n5,6\n", 2, &["`4kg`"]),
        ("$5,1\n$6,2\n", 1, &["`$5`"]),
        ("share,count\n5%,1\n7%,2\n", 2, &["`5%`"]),
        ("\"1,234.5\",1\n7.5,2\n", 1, &["`1,234.5`"]),
        ("1 2\n3 1e39\n", 2, &["row 2, column 2", "too large for f32"]),
        ("1 1,500\n", 1, &["decimal mark"]),
        ("0,0.5\n1,1.5\n2,2.5\n3,3.5\n", 1, &["index or values", "add a header"]),
        ("some\nwords\n", 2, &["`words`"]),
    ];
    for (text, line, words) in cases {
        assert_eq!(refusal(dense(text), words).line(), Some(line), "{text}");
    }
    refusal(dense("# name: B\n# type: matrix\n# rows: 2\n# columns: 1\n 1\n"), &["states 2 x 1"]);
}
