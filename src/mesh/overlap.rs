//! Finds parts that fill the same space, from the outer facets alone.
//!
//! A ray from a point leaves the body once more than it enters, for each cell that holds the point.
//! Rays start just inside the facets and are parallel, so a facet finds those that cross it in a tree
//! of their shadows. A count above one is then confirmed on the cells, so rounding raises no alarm.

use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

use nalgebra::Vector3;
use rayon::prelude::*;

use super::nearby::{Node, arrange, search};
use super::{Facet, Mesh, Point, bounds};

/// How far from its facet a ray starts, as a share of the cell's height.
const DEPTH: f64 = 0.02;
/// The rays are this many, or one for so many cells, if the facets are more.
const LEAST_RAYS: usize = 4096;
const CELLS_PER_RAY: usize = 64;
/// The leaves searched for each facet in the mean, which keeps the time linear on any mesh.
const BUDGET: usize = 64;
const MOST_SUSPECTS: usize = 4;

/// A point that lies inside two cells, and those.
pub(super) fn find(mesh: &Mesh) -> Option<(Point, [usize; 2])> {
    // No mesher's facets are parallel to this direction, which comes last.
    let [u, v, w] = mesh.frame();
    let along =
        (u * 0.5377 + v * 0.3188 + w * if mesh.dim == 3 { 0.8622 } else { 0.0 }).normalize();
    let across = along.cross(&w).normalize();
    let aside = if mesh.dim == 3 { along.cross(&across) } else { Vector3::zeros() };
    let origin = Vector3::<f64>::from(mesh.points[0]);
    let turned = |point: Point| {
        Vector3::from(
            [across, aside, along].map(|axis| axis.dot(&(Vector3::<f64>::from(point) - origin))),
        )
    };

    let outer: Vec<&Facet> = mesh.outer_facets().collect();
    let start = |facet: &&Facet| {
        let weight = |k: usize| {
            if k == usize::from(facet.side) { DEPTH } else { (1.0 - DEPTH) / mesh.dim as f64 }
        };
        (mesh.simplex(facet.cell as usize).at(&std::array::from_fn(weight)), facet.cell as usize)
    };
    let stride = outer.len().div_ceil(LEAST_RAYS.max(mesh.cell_count() / CELLS_PER_RAY)).max(1);
    let starts: Vec<_> = outer.iter().step_by(stride).map(start).collect();
    let rays: Vec<_> = starts.iter().map(|start| (turned(start.0), AtomicI32::new(0))).collect();
    let mut tree: Vec<_> =
        rays.iter().zip(0..).map(|((at, _), ray)| Node::new([at.x, at.y, 0.0], ray)).collect();
    arrange(&mut tree);

    let spent = AtomicUsize::new(0);
    outer.par_chunks(1024).for_each(|facets| {
        let allowed = (BUDGET * outer.len()).saturating_sub(spent.load(Relaxed));
        let mut left = allowed;
        for facet in facets {
            let mut corners =
                mesh.facet_vertices(facet).map(|vertex| turned(mesh.points[vertex as usize]));
            let (a, b) = (corners.next().unwrap_or_default(), corners.next().unwrap_or_default());
            let c = corners.next();
            let [low, high] = bounds([a, b, c.unwrap_or(a)].into_iter().map(Point::from));
            // A side of a plane mesh stands upright on its plane.
            let (p, q) = (b - a, c.map_or(Vector3::y(), |c| c - a));
            let (normal, apex) =
                (p.cross(&q), mesh.cell(facet.cell as usize)[usize::from(facet.side)]);
            let cross = |node: &Node| {
                let (at, count) = &rays[node.item as usize];
                let [s, t] =
                    [(at - a).cross(&q).z, p.cross(&(at - a)).z].map(|area| area / normal.z);
                if s >= 0.0 && t >= 0.0 && s + t <= 1.0 && normal.dot(&(at - a)) * normal.z < 0.0 {
                    let leaves =
                        normal.dot(&(turned(mesh.points[apex as usize]) - a)) * normal.z < 0.0;
                    count.fetch_add(if leaves { 1 } else { -1 }, Relaxed);
                }
                false
            };
            search(&tree, [[low.x, low.y, 0.0], [high.x, high.y, 0.0]], &cross, &mut left);
        }
        spent.fetch_add(allowed - left, Relaxed);
    });

    let suspects = starts.iter().zip(&rays).filter(|(_, ray)| ray.1.load(Relaxed) > 1);
    suspects.take(MOST_SUSPECTS).find_map(|(&(point, own), _)| {
        let holds = |&cell: &usize| {
            cell != own
                && mesh.simplex(cell).barycentric(point).iter().all(|&lambda| lambda >= -1e-9)
        };
        (0..mesh.cell_count()).into_par_iter().find_first(holds).map(|other| (point, [own, other]))
    })
}
