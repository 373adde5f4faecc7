//! `vcycle examples`: the bundled case files and meshes, for a program that has no checkout beside it.

use std::fs;
use std::path::Path;

use serde_json::json;
use vcycle::case::run::Outcome;
use vcycle::case::write_text;

use crate::output::Format;

/// The name and the text of each.
const FILES: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/examples.rs"));

pub fn run(folder: &Path, format: Format) -> Outcome {
    let files: Vec<_> = FILES.iter().map(|&(name, text)| (folder.join(name), text)).collect();
    let differs = |(path, text): &&(std::path::PathBuf, &str)| {
        path.exists() && !(path.is_file() && fs::read(path).is_ok_and(|own| own == text.as_bytes()))
    };
    if let Some((path, _)) = files.iter().find(differs) {
        return Err(format!(
            "{}: exists, and is not the example; name another folder",
            path.display()
        )
        .into());
    }
    for (path, text) in files.iter().filter(|(path, _)| !path.exists()) {
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)
            .map_err(|error| format!("cannot write {}: {error}", parent.display()))?;
        write_text(path, text)?;
    }
    let names: Vec<_> = files.iter().map(|(path, _)| path.to_string_lossy()).collect();
    let first = folder.join("tutorial").join("heat.toml");
    format.print(
        &json!({ "files": names }),
        &format!(
            "{} files are in {}; try: vcycle solve {}",
            files.len(),
            folder.display(),
            first.display()
        ),
    )
}
