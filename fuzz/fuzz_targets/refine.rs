//! Refining any valid mesh leaves it conforming, with its measure and its groups.
#![no_main]

mod meshes;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&mode, bytes)) = bytes.split_first() else { return };
    let Some(coarse) = meshes::mesh(mode, bytes) else { return };
    let (times, dim) = (1 + usize::from(mode >> 1 & 1), coarse.dim());
    let fine = coarse.refined(times).unwrap();
    assert_eq!(fine.cells().len(), coarse.cells().len() << (dim * times));
    assert_eq!(meshes::outer_facets(&fine), meshes::outer_facets(&coarse) << ((dim - 1) * times));
    meshes::assert_refines(&fine, &coarse);
});
