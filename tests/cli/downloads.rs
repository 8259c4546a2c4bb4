//! Matrices by URL, by their name in SuiteSparse and in lists, from a server on the loopback address.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Command, Output};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::{Desk, SMALL, success};

/// A desk with a cache of its own, and a server that notes what it is asked for.
struct Site {
    desk: Desk,
    address: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Site {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let noted = requests.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let head = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<_> = head.take_while(|line| !line.is_empty()).collect();
                let path = head[0].split(' ').nth(1).unwrap();
                noted.lock().unwrap().push(path.to_owned());
                stream.write_all(&answer(path)).ok();
            }
        });
        Self { desk: Desk::new(), address, requests }
    }

    /// `SITE` in `words` stands for the server's address.
    fn command(&self, words: &str) -> Command {
        let mut command = self.desk.command(&words.replace("SITE", &self.address));
        for proxy in ["ALL_PROXY", "HTTPS_PROXY", "HTTP_PROXY"] {
            command.env_remove(proxy).env_remove(proxy.to_lowercase());
        }
        command.env("SPBLOCK_SUITESPARSE_URL", &self.address).env("SPBLOCK_DOWNLOAD_LIMIT", "5000");
        command.env("SPBLOCK_CACHE", self.desk.path("cache"));
        command
    }

    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&success(self.command(words).arg("--json"))).unwrap()
    }

    fn cached(&self) -> usize {
        self.desk.path("cache/matrices").read_dir().map_or(0, Iterator::count)
    }
}

fn answer(path: &str) -> Vec<u8> {
    let reply = |status: &str, header: &str, body: &[u8]| {
        [format!("HTTP/1.1 {status}\r\nConnection: close\r\n{header}\r\n").as_bytes(), body]
            .concat()
    };
    let stating =
        |length: usize, body| reply("200 OK", &format!("Content-Length: {length}\r\n"), body);
    let (archive, endless) = (archive(), "1 2\n".repeat(2000));
    match path {
        "/MM/HB/small.tar.gz" => reply("301 Moved", "Location: /files/small.tar.gz\r\n", b""),
        "/files/small.tar.gz" => stating(archive.len(), &archive),
        "/small.mtx?raw=1" => stating(SMALL.len(), SMALL.as_bytes()),
        "/cut.edges" => stating(100, b"1 2\n2 3\n"),
        "/cut.tar.gz" => reply("200 OK", "", &archive[..archive.len() / 2]),
        "/huge.mtx" => stating(1 << 50, b""),
        "/endless.edges" => reply("200 OK", "", endless.as_bytes()),
        "/page.mtx" => reply("200 OK", "Content-Type: text/html; charset=utf-8\r\n", b"<p>"),
        "/circle.mtx" => reply("302 Found", "Location: /circle.mtx\r\n", b""),
        _ => reply("404 Not Found", "", b""),
    }
}

/// As SuiteSparse packs a matrix, with a right-hand side beside it.
fn archive() -> Vec<u8> {
    let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    let vector = "%%MatrixMarket matrix array real general\n1 1\n1\n";
    for (name, text) in [("small/small_b.mtx", vector), ("small/small.mtx", SMALL)] {
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        tar.append_data(&mut header, name, text.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap().finish().unwrap()
}

#[test]
fn a_matrix_is_downloaded_once_through_a_redirect() {
    let site = Site::new();
    for source in ["suitesparse:HB/small", "SITE/small.mtx?raw=1"].repeat(2) {
        let report = site.json(&format!("info {source}"));
        assert_eq!((&report["nnz"], &report["sum"]), (&5.into(), &5.0.into()));
    }
    let file = site.json("download suitesparse:HB/small")["files"][0].clone();
    assert_eq!(std::fs::read(file.as_str().unwrap()).unwrap(), archive());
    let expected = ["/MM/HB/small.tar.gz", "/files/small.tar.gz", "/small.mtx?raw=1"];
    assert_eq!(*site.requests.lock().unwrap(), expected);
}

#[test]
fn a_bad_download_is_explained_and_leaves_nothing() {
    let site = Site::new();
    for (source, status, part) in [
        (
            "suitesparse:HB/absent",
            1,
            "/MM/HB/absent.tar.gz: cannot be downloaded: the server has no",
        ),
        ("SITE/cut.edges", 1, "cut off after 8 bytes"),
        ("SITE/cut.tar.gz", 1, "is not kept"),
        ("SITE/huge.mtx", 1, "SPBLOCK_DOWNLOAD_LIMIT"),
        ("SITE/endless.edges", 1, "SPBLOCK_DOWNLOAD_LIMIT"),
        ("SITE/page.mtx", 1, "a web page"),
        ("SITE/circle.mtx", 1, "redirects"),
        ("suitesparse:small", 2, "a group and a name"),
        ("suitesparse:../small", 2, "a group and a name"),
    ] {
        let Output { status: found, stderr, .. } =
            site.command(&format!("info {source}")).output().unwrap();
        let message = String::from_utf8_lossy(&stderr);
        assert!(found.code() == Some(status) && message.contains(part), "{source}: {message}");
        assert_eq!(site.cached(), 0, "{source}");
    }
}

#[test]
fn a_list_has_files_specs_and_remote_matrices_with_their_flags() {
    let site = Site::new();
    std::fs::create_dir(site.desk.path("lists")).unwrap();
    site.desk.write("lists/small.mtx", SMALL);
    let lines = "# Three.\nsmall.mtx --transpose\n\nsuitesparse:HB/small  # Remote.\r\nrmat:scale=4,degree=2\n";
    site.desk.write("lists/some.txt", lines);
    let report = site.json("bench @lists/some.txt small.mtx --device cpu --n 4 --only csr");
    let rows = report["results"].as_array().unwrap().iter();
    let found: Vec<_> = rows.map(|row| format!("{} {}", row["matrix"], row["rows"])).collect();
    let expected = [
        r#""lists/small.mtx" 4"#,
        r#""small" 3"#,
        r#""rmat:scale=4,degree=2" 16"#,
        r#""small.mtx" 3"#,
    ];
    assert_eq!(found, expected);

    site.desk.write("bad.txt", "small.mtx\nsmall.mtx --upside-down\n");
    site.desk.fails("bench @bad.txt", 1, &["bad.txt, line 2", "--upside-down"]);
    site.desk.fails("bench @absent.txt", 1, &["absent.txt"]);
    site.desk.fails("info @bad.txt", 2, &["is a list"]);
    site.desk.fails("bench @lists/some.txt --csv lists/some.txt", 2, &["both an input"]);
}

#[test]
fn the_shipped_lists_name_only_remote_matrices() {
    for (list, count) in [("paper", 33), ("suitesparse", 9)] {
        let list = format!("@{}/benches/matrices/{list}.txt", env!("CARGO_MANIFEST_DIR"));
        let listed = spblock_io::expand(list.as_ref()).unwrap();
        assert_eq!(listed.iter().filter(|(name, _)| spblock_io::is_remote(name)).count(), count);
        assert_eq!(listed.len(), count);
    }
}
