//! Any bytes give a typed error that names the file, or a usable mesh. The corpus decides the format.
//! With form feeds between them, the parts are TetGen's .node, .ele and .face.
#![no_main]

use vcycle::Mesh;

fn read(bytes: &[u8]) -> vcycle::Result<Mesh> {
    if !bytes.starts_with(b"\x0c") {
        return Mesh::parse(bytes, "fuzzed.mesh");
    }
    let stem = std::env::temp_dir().join(format!("fuzzed-{}", std::process::id()));
    let mut parts = bytes[1..].split(|&c| c == 0x0c);
    for ending in ["node", "ele", "face"] {
        std::fs::write(stem.with_extension(ending), parts.next().unwrap_or(b"0 0")).unwrap();
    }
    Mesh::read(stem.with_extension("node"))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match read(bytes) {
    Ok(mesh) => {
        assert!(mesh.measure() > 0.0 && mesh.measure().is_finite());
        assert!(mesh.cells().flatten().all(|&vertex| (vertex as usize) < mesh.points().len()));
        assert!(mesh.groups().iter().all(|group| group.elements > 0));
    }
    Err(error) => assert!(error.to_string().contains("fuzzed")),
});
