//! Any marks on any valid mesh leave it conforming and nested, with its measure and its groups.
#![no_main]

mod meshes;

use vcycle::{Mesh, Point};

fn corners(mesh: &Mesh, cell: &[u32]) -> Vec<Point> {
    cell.iter().map(|&vertex| mesh.points()[vertex as usize]).collect()
}

/// The signed measure, times d!. The coordinates are short binary fractions, so it is exact.
fn determinant(p: &[Point]) -> f64 {
    let edge = |k: usize| p.get(k).map_or([0.0, 0.0, 1.0], |q| [0, 1, 2].map(|i| q[i] - p[0][i]));
    let [a, b, c] = [1, 2, 3].map(edge);
    (0..3).map(|i| a[i] * (b[(i + 1) % 3] * c[(i + 2) % 3] - b[(i + 2) % 3] * c[(i + 1) % 3])).sum()
}

/// Children follow in the order of their parents: each must lie in its parent, and they must fill it.
fn assert_nested(fine: &Mesh, coarse: &Mesh, marked: &[usize]) {
    let mut children = fine.cells().map(|cell| corners(fine, cell));
    for (index, parent) in coarse.cells().map(|cell| corners(coarse, cell)).enumerate() {
        let (whole, mut filled) = (determinant(&parent), 0.0);
        while filled < 1.0 - 1e-9 {
            let child = children.next().unwrap();
            for (&point, k) in
                child.iter().flat_map(|point| (0..parent.len()).map(move |k| (point, k)))
            {
                let mut moved = parent.clone();
                moved[k] = point;
                assert!(determinant(&moved) / whole >= -1e-9);
            }
            let share = (determinant(&child) / whole).abs();
            assert!(share < 0.6 || !marked.contains(&index));
            filled += share;
        }
    }
    assert!(children.next().is_none());
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(([mode, marks @ ..], bytes)) = bytes.split_first_chunk::<13>() else { return };
    let Some(mut mesh) = meshes::mesh(*mode, bytes) else { return };
    for (round, marks) in (1..).zip(marks.chunks(2)) {
        if mesh.cells().len() > 500 {
            break;
        } else if mode >> 1 & 7 == round {
            mesh = mesh.refined(1).unwrap();
        }
        let marked: Vec<_> =
            marks.iter().map(|&mark| (usize::from(mark) * mesh.cells().len()) >> 8).collect();
        let fine = mesh.bisected(&marked).unwrap();
        meshes::assert_refines(&fine, &mesh);
        assert_nested(&fine, &mesh, &marked);
        mesh = fine;
    }
});
