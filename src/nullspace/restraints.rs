//! The rigid motions that supports leave to a part which they do not hold whole.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector, RowDVector, Vector3, Vector4};

use crate::fem::Constraints;
use crate::fem::classes::glides_by_vertex;
use crate::fem::supports::{Node, ROUND, RuleKind, Spot};
use crate::linalg::null_space;
use crate::mesh::{Mesh, Outline};

/// One node that crosses its surface by so many doubts stops a motion.
const STOP: f64 = 3.0;

/// A simpler motion fits the normals as well as the best one, if it crosses them at most so many times as much, in the square.
const AS_GOOD: f64 = 1.5;
/// The part of a unit motion outside those that exact supports allow, if it is only rounding.
const ROUNDING: f64 = 1e-12;

/// A direction in which a point cannot move.
pub(super) struct Restraint {
    pub(super) point: Vector3<f64>,
    pub(super) direction: Vector4<f64>,
    /// For a normal, the angle within which it is known.
    pub(super) doubt: Option<f64>,
}

/// Those at the vertices and on bent edges, each with the cell that it acts on, or else its vertex.
pub(super) fn restraints(
    mesh: &Mesh,
    constraints: &Constraints,
    width: usize,
) -> Vec<(Result<u32, u32>, Restraint)> {
    let (supports, glides) = (&constraints.supports, glides_by_vertex(mesh, constraints));
    let is_ridge = |label: usize| mesh.is_ridge_label(label) && constraints.holds(label);
    let outline =
        Outline::new(mesh, &|label| !supports.guides_of(label).is_empty() || is_ridge(label));
    let (mut found, mut spreads) = (Vec::new(), HashMap::<usize, f64>::new());
    for (part, carriers) in outline.iter() {
        let (site, point) = match *part.vertices() {
            [a] => ([1, 0, 0, 0], mesh.points()[a as usize]),
            [a, b] if mesh.has_bent_cells() => ([1, 1, 0, 0], mesh.edge_node([a, b])),
            _ => continue,
        };
        let (node, vertex) =
            (Node { spot: Spot { part, site }, point, carriers }, part.vertices()[0]);
        for rule in constraints.rules(mesh, &node, width, &glides(vertex)) {
            let cell = node
                .facets()
                .find(|facet| facet.label as usize == rule.label)
                .map(|facet| facet.cell);
            let mut doubt = None;
            if let RuleKind::Normal { spread, .. } = rule.kind {
                let most = spreads.entry(rule.label).or_default();
                (*most, doubt) = (most.max(spread), Some(0.0));
            }
            found.push((
                rule.label,
                cell.ok_or(vertex),
                Restraint { point: point.into(), direction: rule.direction, doubt },
            ));
        }
    }
    let finish = |(label, place, own): (usize, _, Restraint)| {
        (
            place,
            Restraint {
                doubt: own.doubt.map(|_| spreads[&label].clamp(supports.flatness(), ROUND)),
                ..own
            },
        )
    };
    found.into_iter().map(finish).collect()
}

/// Orthonormal columns that span the motions which pass both the equations with the matrix `gram`
/// and the restraints. `rows` gives what each motion does to each component at a point.
pub(super) fn allowed(
    mut gram: DMatrix<f64>,
    restraints: &[Restraint],
    rows: &dyn Fn(Vector3<f64>) -> DMatrix<f64>,
) -> Vec<DVector<f64>> {
    let along = |own: &Restraint, rows: &DMatrix<f64>| -> RowDVector<f64> {
        own.direction.rows(0, rows.nrows()).tr_mul(rows)
    };
    let exact: Vec<_> = restraints.iter().filter(|own| own.doubt.is_none()).collect();
    for own in &exact {
        let row = along(own, &rows(own.point));
        gram += row.tr_mul(&row) / exact.len() as f64;
    }
    let (free, sliding) =
        (null_space(gram), || restraints.iter().filter_map(|own| Some((own, own.doubt?))));
    if free.is_empty() || sliding().next().is_none() {
        return free;
    }

    // Motions are scaled to a mean square of 1 on the sliding surfaces, however small those are.
    let (mut basis, count) = (DMatrix::from_columns(&free), sliding().count() as f64);
    let square = |rows: DMatrix<f64>| rows.tr_mul(&rows);
    let sizes = sliding()
        .map(|(own, _)| square(rows(own.point) * &basis) / count)
        .sum::<DMatrix<f64>>()
        .symmetric_eigen();
    basis *= sizes.eigenvectors
        * DMatrix::from_diagonal(&sizes.eigenvalues.map(|size| size.max(1e-16).sqrt().recip()));
    let crossing = |(own, doubt): (&Restraint, f64)| along(own, &rows(own.point)) * &basis / doubt;
    let crossings: Vec<_> = sliding().map(crossing).collect();
    let eigen =
        crossings.iter().map(|row| row.tr_mul(row) / count).sum::<DMatrix<f64>>().symmetric_eigen();

    let glides = |k: &usize| {
        let vector = eigen.eigenvectors.column(*k);
        eigen.eigenvalues[*k] < 1.0 && crossings.iter().all(|row| (row * vector)[0].abs() < STOP)
    };
    let motions = (0..free.len()).filter(glides).map(|k| &basis * eigen.eigenvectors.column(k));
    let normals = sliding().map(|(own, doubt)| {
        square(along(own, &rows(own.point)).resize(1, basis.nrows(), 0.0) / doubt)
    });
    let normals: DMatrix<f64> = normals.sum();
    let mut found = Vec::<DVector<f64>>::new();
    for motion in simplest(motions.collect(), &normals, &free) {
        let rest = |v: DVector<f64>| found.iter().fold(v, |v, unit| &v - unit * unit.dot(&v));
        found.push(rest(rest(motion)).normalize());
    }
    found
}

/// The same span of motions, less each entry that the normals cannot tell from zero. A bore along z
/// then lets its pin glide along z exactly, and takes no load that way. `normals` is the matrix of
/// the crossings' square, and `free` an orthonormal basis of what the exact supports allow.
fn simplest(
    mut motions: Vec<DVector<f64>>,
    normals: &DMatrix<f64>,
    free: &[DVector<f64>],
) -> Vec<DVector<f64>> {
    // In reduced echelon form, no motion is a mixture of simpler ones.
    for k in 0..motions.len() {
        let pivot = motions[k].iamax();
        let own = &motions[k] / motions[k][pivot];
        motions.iter_mut().for_each(|other| *other -= &own * other[pivot]);
        motions[k] = own;
    }
    let crossing = |motion: &DVector<f64>| motion.dot(&(normals * motion));
    let is_free = |motion: &DVector<f64>| {
        let rest = free.iter().fold(motion.clone(), |rest, unit| rest - unit * unit.dot(motion));
        rest.norm() <= ROUNDING
    };
    for motion in &mut motions {
        let best = crossing(motion);
        for entry in 0..motion.len() {
            let mut simpler = motion.clone();
            simpler[entry] = 0.0;
            if motion[entry].abs() < ROUND
                && crossing(&simpler) <= AS_GOOD * best
                && is_free(&simpler)
            {
                *motion = simpler;
            }
        }
    }
    motions
}
