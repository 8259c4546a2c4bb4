//! The formats of graph collections and numerical programs, and what files say about themselves.

use std::fmt::Write;

use ndarray::{Array2, array};
use spblock::io::ReadAs;

use crate::{REAL, options, read, read_as, refusal, values};

/// Nodes 1 and 2 are joined with the weight 5, and 2 and 3 with 7.
fn path() -> Array2<f64> {
    array![[0.0, 5.0, 0.0], [5.0, 0.0, 7.0], [0.0, 7.0, 0.0]]
}

#[test]
fn an_undirected_edge_counts_once_however_it_is_listed() {
    for text in [
        "% sym posweighted\n% 2 3 3\n1 2 5\n3 2 7\n",
        "%sym positive\n1 2 2 1286901355\n2 1 3 1286901356\n2 3 7 1286901357\n",
        "# Undirected graph: x.txt\n# Nodes: 3 Edges: 2\n0 1 5\n1 0 5\n1 2 7\n2 1 7\n",
        "Source,Target,Type,Weight\n1,2,undirected,5\n2,3,Directed,7\n3,2,Directed,7\n",
        "c x\np edge 3 4\ne 1 2 5\ne 2 1 5\nn 1 9\ne 2 3 7\ne 3 2 7\n",
        "*Network x\n*Vertices 3\n1 \"a b\" 0.1 0.2\n*Edges\n1 2 5 c Red\n*Arcs\n2 3 7\n3 2 7\n",
        "*vertices 3\n*matrix\n0 5 0\n5 0 7 0\n7 0\n",
        "% x\n3 2 111 2\n1 8 8 2 5\n% y\n1 8 8 1 5 3 7\n1 8 8 2 7\n\n",
        "Mat Object: 1 MPI process\n  type: seqsbaij\nrow 0: (1, 5.)\nrow 1: (2, 7.)\nrow 2:\n",
    ] {
        assert_eq!(values(read(text)), path(), "{text}");
        let symmetrized = options().symmetrize(true).read_from(text.as_bytes(), "sample");
        assert_eq!(values(symmetrized), path(), "{text}");
    }
    assert_eq!(values(read("% sym unweighted\n1 1\n")), array![[1.0]]);
    refusal(read("# Undirected\n1 2 5\n2 1 6\n"), &["5.0 one way and 6.0", "--read-as edges"]);
}

#[test]
fn the_plain_reading_ignores_what_a_file_says() {
    for text in ["% sym unweighted\n% 9 5 5\n1 2\n", "Source,Target,Type\n1,2,Undirected\n"] {
        assert_eq!(values(read_as(ReadAs::Edges, text)), array![[0.0, 1.0], [0.0, 0.0]]);
    }
    let warnings = read_as(ReadAs::Edges, format!("{REAL}2 2 1\n1 1 5\n")).unwrap().warnings;
    assert!(warnings[0].contains("banner is ignored"), "{warnings:?}");
}

#[test]
fn stated_sizes_keep_empty_rows_and_columns() {
    let octave = "# name: A\n# type: sparse matrix\n# nnz: 0\n# rows: 2\n# columns: 9\n";
    for (text, shape) in [
        ("% bip unweighted\n% 1 4 6\n1 2\n", (4, 6)),
        ("% bip unweighted\n1 2\n", (1, 2)),
        ("# Nodes: 5 Edges: 1\n0 1\n", (5, 5)),
        ("# Nodes: 2 Edges: 1\n0 7\n", (8, 8)),
        ("5 1\n1 2 0.5\n", (5, 5)),
        ("4 3 0\n1 2 0.5\n", (4, 3)),
        ("4 1\n2\n1\n\n\n", (4, 4)),
        ("p tw 4 1\n1 2\n", (4, 4)),
        ("1 qid:3 2:1 # a\n-1\n", (2, 2)),
        (octave, (2, 9)),
        ("# name: A\n# type: matrix\n# rows: 1\n# columns: 5\n 1 2 3 0 0\n", (1, 5)),
    ] {
        assert_eq!(values(read(text)).dim(), shape, "{text}");
    }
    let found = read("% sym unweighted\n% 1 3 3\n1 2\n").unwrap().found.join("\n");
    assert!(
        found.contains("undirected") && found.contains("1 edges and the shape 3 x 3"),
        "{found}"
    );
}

#[test]
fn a_commented_size_line_serves_only_where_there_is_no_other() {
    for body in
        ["% 2 3 2\n1 2 4\n2 3 5\n", "%2 3 2\n2 3 5\n1 2 4\n", "% 2024 5 1\n2 3 2\n1 2 4\n2 3 5\n"]
    {
        assert_eq!(values(read(format!("{REAL}{body}"))), array![[0.0, 4.0, 0.0], [0.0, 0.0, 5.0]]);
    }
    refusal(read(format!("{REAL}% 2 3 2\n2 3 2\n1 2 4\n")), &["promises 2", "there are 1"]);
}

#[test]
fn a_file_that_contradicts_itself_is_refused_at_the_line() {
    let octave = "# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 1\n";
    let cases: [(&str, u64, &[&str]); 17] = [
        ("# Nodes: 3 Edges: 3\n1 2\n", 1, &["states 3", "there are 1", "cut off"]),
        ("# Undirected\n# Edges: 3\n1 2\n2 1\n1 3\n3 1\n", 2, &["2 different ones"]),
        ("% bip unweighted\n% 1 2 2\n1 3\n", 3, &["column index 3", "line 2"]),
        ("3 2\n1 2 0.5\n", 1, &["states 2"]),
        (&octave.repeat(2), 3, &["states 1", "there are 2"]),
        ("4 4\n2 3 4\n1 3\n1 2\n", 1, &["METIS", "8 neighbours", "with 7"]),
        ("4 3\n2 3 4\n1\n1\n2\n", 1, &["vertex 1", "none of the same weight", "--read-as metis"]),
        ("3 2\n2\n\n1 3 2\n2\n", 5, &["blank line"]),
        ("p sp 2 2\na 1 2 3\n", 1, &["states 2"]),
        ("p sp 2 1\na 0 1 3\n", 2, &["--base 0"]),
        ("p min 2 1\na 1 2 0 4 9\n", 2, &["several numbers", "--pattern"]),
        ("c x\np cnf 2 1\n1 -2 0\n", 2, &["DIMACS graph"]),
        ("*Vertices 2\n1 a\n", 2, &["Pajek", "cut off"]),
        ("*Vertices 2\n*Matrix\n0 1\n1\n", 4, &["2 x 2 has 3 values"]),
        ("row 0: (0, 1.)  (3, 2.)\nrow 1: (1, 1.)\n", 1, &["PETSc", "--shape 2x"]),
        ("1 1:2 3\n", 1, &["`3`", "LIBSVM"]),
        ("1 2 {'weight': 3}\n2 3 {'weig\n", 2, &["closing brace"]),
    ];
    for (text, line, words) in cases {
        assert_eq!(refusal(read(text), words).line(), Some(line), "{text}");
    }
}

#[test]
fn what_has_two_readings_is_refused_with_the_names_of_both() {
    let numbered: String =
        (0..8).map(|line| format!("{line},{},{}\n", line / 2, line % 3)).collect();
    for (text, reading) in [
        ("4 3\n1 2\n2 3\n3 4\n", "counted"),
        ("4 9\n1 2\n2 3\n3 4\n", "counted"),
        ("4 4 4\n1 2 1\n2 3 1\n3 4 1\n", "counted"),
        ("0 1 2\n1 0 2\n2 0 1\n", "adjacency"),
        ("0 1 2\n1 2\n2\n", "adjacency"),
        ("0: 1, 2\n1: 2\n", "adjacency"),
        ("#a.py\n# GMT Sun Dec 20 06:00:00 2026\n#\n0 1\n1 0\n", "adjacency"),
        (&numbered, "adjacency"),
        ("0 1 1 2\n1 0 2 1\n", "dense"),
        ("4 1 0.5 0\n1 4 0.5 2\n2 1 4 0.5\n3 2 1 4\n", "dense"),
        ("0 2 0\n2 0 3\n0 3 0\n", "dense"),
        ("a,b,c,d\n1,2,3,4\n5,6,7,8\n9,1,2,3\n4,5,6,7\n", "dense"),
        ("0,1,2\n1,2,0.5\n2,3,1.5\n", "dense"),
    ] {
        for options in [options(), options().pattern(true)] {
            let outcome = options.read_from(text.as_bytes(), "sample");
            refusal(outcome, &[&format!("--read-as {reading}"), "--read-as edges"]);
        }
    }
}

#[test]
fn counts_above_the_entries_are_not_called_an_adjacency_list() {
    for (counts, entries, remedy) in [
        ("2\n4\n3\n", "1 1 2\n1 4 1\n2 3 5\n", "--shape 2x4"),
        ("3\n", "1 1 2\n2 3 5\n4 1 1\n", "remove this line"),
        ("3\n", "4 1 2\n5 3 5\n6 1 1\n", "remove this line"),
        ("9\n2\n", "1 2\n3 4\n", "--shape 9x9"),
        ("3 4\n", "1 1 2\n2 4 5\n4 1 1\n", "--read-as counted"),
        ("", "1 1 2\n1 4 1\n2\n", "cut off"),
    ] {
        let error = refusal(read(format!("{counts}{entries}")), &[remedy]);
        assert!(!error.to_string().contains("adjacency"), "{error}");
    }
}

#[test]
fn small_edge_lists_are_not_taken_for_anything_else() {
    for (text, entries) in [
        ("2 1\n1 2\n", 2),
        ("0 1\n1 2\n2 0\n", 3),
        ("5 2\n5 3\n5 4\n", 3),
        ("0 1 1\n1 2 1\n2 0 1\n", 3),
        ("0 0 1\n0 1 1\n1 1 1\n", 3),
        ("0 1 1\n1 2 0\n2 0 3\n", 2),
        ("1 2 1\n2 3 2\n3 4 3\n4 1 4\n", 4),
        ("4 4 9\n3 3 7\n2 2 1\n1 1 5\n", 4),
        ("1 2 0.5 7\n2 3 0.25 8\n3 4 1.5 9\n4 1 2.5 3\n", 4),
    ] {
        let loaded = read(text).unwrap();
        assert_eq!((&*loaded.format, loaded.matrix.nnz()), ("edge list", entries), "{text}");
    }
}

#[test]
fn rows_keep_their_numbers_from_chunk_to_chunk() {
    let nodes = 90_000;
    let (mut metis, mut libsvm) = (format!("{nodes} {nodes}\n"), String::new());
    for node in 0..nodes {
        let [before, after] = [node + nodes - 1, node + 1].map(|other| other % nodes + 1);
        writeln!(metis, "{before} {after}").unwrap();
        writeln!(libsvm, "1 {before}:1 {after}:1").unwrap();
    }
    let ring = read(metis).unwrap().matrix;
    assert_eq!(ring.nnz(), 2 * nodes);
    assert!((0..nodes).all(|node| ring.get(node, (node + 1) % nodes) == Some(&1.0)));
    assert_eq!(read(libsvm).unwrap().matrix, ring);
}
