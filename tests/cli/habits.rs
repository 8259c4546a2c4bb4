//! What people type from habit, and the files that they have at hand.

use crate::Desk;

fn warnings(desk: &Desk, words: &str) -> String {
    let output = desk.command(words).output().unwrap();
    assert!(output.status.success(), "{words}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn b_may_follow_a_and_be_a_table_like_c() {
    let desk = Desk::new();
    desk.write("b.csv", ",x,y\n0,1,0\n1,0,1\n2,9,9\n3,2,-1\n");
    desk.text("multiply small.mtx b.csv -o c.csv --device cpu");
    assert_eq!(desk.read("c.csv"), "1.0,2.0\n6.0,-3.0\n4.0,-5.0\n");
    desk.text("multiply small.mtx c.csv --transpose -o d.tsv --device cpu");
    assert_eq!(desk.read("d.tsv"), "17.0\t-18.0\n-18.0\t29.0\n0.0\t0.0\n18.0\t-9.0\n");
    desk.fails("multiply small.mtx b.csv -n 2", 2, &["cannot be used with"]);
    desk.fails("multiply small.mtx b.csv -o b.csv", 2, &["both an input and an output"]);
}

#[test]
fn short_and_other_names_are_understood() {
    let desk = Desk::new();
    assert_eq!(desk.json("multiply small.mtx -n 5 --device cpu")["n"], 5);
    let status = |device| {
        desk.command(&format!("multiply small.mtx --device {device}")).output().unwrap().status
    };
    assert_eq!(status("gpu"), status("cuda"));
    assert_ne!(status("gpu"), status("npu"));
}

#[test]
fn info_shows_what_was_found_and_a_reading_can_be_forced() {
    let desk = Desk::new();
    desk.write("g.txt", "% sym unweighted\n1 2\n");
    assert!(desk.text("info g.txt").contains("found     the graph is undirected"));
    assert_eq!(desk.json("info g.txt")["found"].as_array().unwrap().len(), 2);
    assert_eq!(desk.json("info g.txt --read-as edges")["nnz"], 1);
    desk.fails("info g.txt --read-as guess", 2, &["metis"]);
}

#[test]
fn a_name_that_promises_another_format_draws_a_warning() {
    let desk = Desk::new();
    for (words, fitting, misleading) in [
        ("generate rmat:scale=3,degree=2 -o", "g.mtx", "g.csv"),
        ("multiply small.mtx --device cpu -o", "c.npy", "c.mat"),
        ("block small.mtx --groups", "rows.g", "rows.npy"),
    ] {
        assert_eq!(warnings(&desk, &format!("{words} {fitting}")), "");
        assert!(warnings(&desk, &format!("{words} {misleading}")).contains(misleading));
        let bytes = |name| std::fs::read(desk.path(name)).unwrap();
        assert_eq!(bytes(fitting), bytes(misleading));
    }
}

#[test]
fn results_saved_among_the_matrices_do_not_trip_the_next_run() {
    let desk = Desk::new();
    for name in ["x.csv", "x.csv", "y.csv"] {
        desk.text(&format!("bench . -n 2 --repeat 1 --device cpu --csv {name}"));
        assert!(desk.read(name).lines().skip(1).all(|line| line.starts_with("small.mtx,")));
    }
}

#[test]
fn the_columns_of_the_results_keep_their_places() {
    let table = Desk::new().text("bench small.mtx -n 2 --repeat 1 --device cpu --csv -");
    let released = "matrix,rows,cols,nnz,n,method,precision,status,seconds,gflops,speedup,baseline,\
        plan_seconds,products_to_repay,error,sampled,note,device,device_name,emulated,threads,\
        driver,cusparse,cublas,spblock,";
    assert!(table.starts_with(released), "{table}");
    assert_eq!(table.lines().nth(1).unwrap().split(',').next(), Some("small.mtx"));
}
