//! Small meshes from bytes, and what any refinement of them must keep.

use std::collections::BTreeMap;

use vcycle::Mesh;

/// Sixteen points from the first bytes, and then cells: their corners, and a byte for their groups.
fn mesh_in<const N: usize, const K: usize>(bytes: &[u8]) -> Option<Mesh> {
    let (points, cells) = bytes.split_at_checked(16 * N)?;
    let points: Vec<_> =
        points.as_chunks::<N>().0.iter().map(|point| point.map(f64::from)).collect();
    let marks: Vec<_> = cells.chunks_exact(K + 1).map(|cell| cell[K]).collect();
    let corners = |cell: &[u8]| std::array::from_fn(|k| usize::from(cell[k] % 16));
    let cells: Vec<[usize; K]> = cells.chunks_exact(K + 1).map(corners).collect();
    let marked = |bit: u8| {
        marks.iter().enumerate().filter(move |(_, mark)| *mark & bit != 0).map(|(cell, _)| cell)
    };
    let sides = |bit| marked(bit).map(|cell| std::array::from_fn::<_, N, _>(|k| cells[cell][k]));
    let builder = Mesh::from_arrays(&points, &cells).region("a", marked(1)).region("b", marked(2));
    builder
        .boundary("c", sides(4))
        .boundary("d", sides(8))
        .boundary_where("outer", |_| true)
        .build()
        .ok()
}

/// The number of facets with one cell. None may have three.
pub fn outer_facets(mesh: &Mesh) -> usize {
    let mut holders = BTreeMap::new();
    for cell in mesh.cells() {
        for side in 0..cell.len() {
            let mut facet = [&cell[..side], &cell[side + 1..]].concat();
            facet.sort_unstable();
            *holders.entry(facet).or_insert(0) += 1;
        }
    }
    assert!(holders.values().all(|&count| count <= 2));
    holders.values().filter(|&&count| count == 1).count()
}

pub fn mesh(mode: u8, bytes: &[u8]) -> Option<Mesh> {
    if mode & 1 == 0 { mesh_in::<2, 3>(bytes) } else { mesh_in::<3, 4>(bytes) }
}

pub fn assert_refines(fine: &Mesh, coarse: &Mesh) {
    let is_near = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9;
    assert!(
        fine.points().starts_with(coarse.points()) && is_near(fine.measure(), coarse.measure())
    );
    assert_eq!(fine.groups().len(), coarse.groups().len());
    for (after, before) in fine.groups().iter().zip(coarse.groups()) {
        assert!(after.name == before.name && is_near(after.measure, before.measure));
        // A hanging node would turn inner facets into outer ones.
        assert!(after.name.as_deref() != Some("outer") || after.elements == outer_facets(fine));
    }
}
