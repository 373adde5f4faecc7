//! Any bytes give a typed error that names the file, or a usable mesh.
#![no_main]

use vcycle::Mesh;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match Mesh::parse_gmsh(bytes, "fuzzed.msh") {
    Ok(mesh) => {
        assert!(mesh.measure() > 0.0 && mesh.measure().is_finite());
        assert!(mesh.cells().flatten().all(|&vertex| (vertex as usize) < mesh.points().len()));
        assert!(mesh.groups().iter().all(|group| group.elements > 0));
    }
    Err(error) => assert!(error.to_string().starts_with("fuzzed.msh")),
});
