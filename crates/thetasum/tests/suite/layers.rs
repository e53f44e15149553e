//! The layers of `docs/architecture.md` use only those below them.

use std::path::Path;

const LAYERS: [&str; 8] = ["call", "numeric", "io", "lattice", "problem", "methods", "plan", "queries"];

fn sources(folder: &Path) -> Vec<(String, String)> {
    let read = |path: &Path| match path.is_dir() {
        true => sources(path),
        false => vec![(path.display().to_string(), std::fs::read_to_string(path).unwrap())],
    };
    folder.read_dir().unwrap().flat_map(|entry| read(&entry.unwrap().path())).collect()
}

fn layer(name: &str) -> Vec<(String, String)> {
    let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(name));
    assert!(!files.is_empty());
    files
}

#[track_caller]
fn assert_free_of(name: &str, words: &[&str]) {
    for (file, text) in layer(name) {
        let found: Vec<_> = words.iter().filter(|word| text.contains(*word)).collect();
        assert!(found.is_empty(), "{file} has {found:?}");
    }
}

#[test]
fn a_query_prices_nothing_and_picks_nothing() {
    assert_free_of("queries", &[".cost()", "most_work", "budget()", "CHEAP", "cost::reduction"]);
    assert_free_of("queries", &["Choice", "Offer", "require_buildable", "can_have_basis", "spares_basis"]);
}

#[test]
fn the_planner_holds_no_mathematics() {
    assert_free_of("plan", &["ROUNDOFF", "Ball::", ".exp()", "consts::", "faer"]);
}

#[test]
fn no_method_asks_what_its_rivals_could_do() {
    assert_free_of("methods", &["require_buildable", "Choice"]);
}

#[test]
fn no_layer_uses_a_higher_one() {
    for (height, own) in LAYERS.iter().enumerate() {
        for (name, text) in layer(own) {
            assert!(
                name.ends_with("threads.rs") || !text.contains("rayon"),
                "{name} goes round the call's own pool"
            );
            for higher in &LAYERS[height + 1..] {
                assert!(!text.contains(&format!("crate::{higher}::")), "{name} uses {higher}");
            }
        }
    }
}
