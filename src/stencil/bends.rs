//! Where the lattice points of a curved cell lie.
//!
//! They follow refinement: each new point starts midway between two older ones, and then goes onto
//! the file's quadratic map, or onto the declared shapes that its edge or face lies on.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::reference::{Reference, slot_masks};
use super::shape::Shape;
use super::{Batches, Lattices};
use crate::element::Basis;
use crate::error::Result;
use crate::mesh::lattice::{self, Site, support};
use crate::mesh::{Point, Sags, Simplex};

impl Batches {
    /// Whether refinement moves any point of a cell.
    pub(super) fn is_bent(&self, cell: u32) -> bool {
        let mut edges = slot_masks(self.mesh.dim()).filter(|mask| mask.count_ones() == 2);
        self.mesh.sags(cell as usize).is_some()
            || edges.any(|mask| !self.shapes_at(cell, mask).is_empty())
    }

    /// The declared shapes of the part of a cell that lies between the corners in `mask`.
    fn shapes_at(&self, cell: u32, mask: usize) -> &[usize] {
        match self.shapes.len() > 0 && slot_masks(self.mesh.dim()).contains(&mask) {
            true => &self.shapes[self.slot(cell, mask - 1).0],
            false => &[],
        }
    }
}

/// One cell's lattice in space.
pub(super) struct Placed<'a> {
    batches: &'a Batches,
    reference: &'a Reference,
    cell: u32,
    whole: Simplex,
    /// With the file's quadratic map.
    mapped: Option<Simplex>,
    pub(super) is_bent: bool,
}

impl Lattices {
    pub(super) fn placed(&self, cell: u32) -> Placed<'_> {
        let (batches, reference) = (&*self.layout.batches, &self.layout.reference);
        let (whole, sags) = (batches.mesh.simplex(cell as usize), batches.mesh.sags(cell as usize));
        let mapped = sags.map(|sags| whole.bent(sags));
        Placed { batches, reference, cell, whole, mapped, is_bent: batches.is_bent(cell) }
    }

    /// Whether the small cells are themselves curved.
    pub(super) fn is_isoparametric(&self) -> bool {
        self.layout.reference.element.order == 2 && self.layout.batches.mesh.is_isoparametric()
    }

    /// Refuses a small cell that its curved boundary has turned inside out.
    pub(crate) fn refuse_inverted(&self) -> Result<()> {
        let (batches, mesh) = (&self.layout.batches, &self.layout.batches.mesh);
        let check = |&cell: &u32| {
            let place = self.fold(&self.placed(cell))?;
            let mut shapes = slot_masks(mesh.dim()).flat_map(|mask| batches.shapes_at(cell, mask));
            Some(match shapes.next().filter(|_| !mesh.is_isoparametric()) {
                Some(&shape) => mesh.inverted_by(shape, place),
                None => mesh.inside_out(cell as usize, self.layout.reference.refine, place),
            })
        };
        let cells = (0..batches.len()).into_par_iter().flat_map(|batch| batches.cells(batch));
        cells.filter(|&&cell| batches.is_bent(cell)).find_map_first(check).map_or(Ok(()), Err)
    }

    fn fold(&self, placed: &Placed) -> Option<Point> {
        let (reference, mesh) = (&self.layout.reference, &self.layout.batches.mesh);
        let (points, normal, dim) = (placed.points(), mesh.normal(), mesh.dim());
        // The map of a file has been checked as a whole.
        let has_new_maps = self.is_isoparametric() && mesh.has_shapes();
        for shape in self.shapes.iter().filter(|shape| shape.side.is_none()) {
            let before = shape.model(reference, &placed.whole).signed_measure(&normal).signum();
            for nodes in shape.copies() {
                let corners = match reference.element.has_edges() {
                    true => shape.corners(reference, nodes).map(|site| reference.index(site)),
                    false => [nodes[0], nodes[1], nodes[2], nodes[dim]],
                };
                let [a, b, c, d] = corners.map(|corner| points[usize::from(corner)]);
                let height = if dim == 2 { normal } else { d - a };
                if !((b - a).cross(&(c - a)).dot(&height) * before).gt(&0.0) {
                    let middle = (a + b + c) / 3.0;
                    return Some(if middle.sum().is_finite() {
                        middle.into()
                    } else {
                        placed.whole.centre()
                    });
                }
                let small = has_new_maps
                    .then(|| placed.small(shape, nodes, |site| points[placed.index(site)]));
                let is_bent = |small: &Simplex| small.sags() != Some(&Sags::default());
                if let Some(place) = small.filter(is_bent).and_then(|small| mesh.fold_in(&small)) {
                    return Some(place);
                }
            }
        }
        None
    }
}

impl Placed<'_> {
    pub(super) fn whole(&self) -> &Simplex {
        &self.whole
    }

    pub(super) fn index(&self, site: Site) -> usize {
        self.reference.index(site).into()
    }

    #[inline]
    fn straight(&self, lambda: &[f64; 4]) -> Vector3<f64> {
        // Weighting the corners alike puts a point of a coordinate plane exactly on it.
        self.whole.corners().iter().zip(lambda).map(|(corner, &weight)| corner * weight).sum()
    }

    /// The position of a site, from those of the two `older` ones that it halves.
    #[inline]
    fn halving(&self, site: Site, older: impl Fn(Site) -> Vector3<f64>) -> Vector3<f64> {
        let (element, mesh) = (self.reference.element, &self.batches.mesh);
        let shift = lattice::age(site);
        let is_vertex = shift > 0 || element.span() == 1;
        let moves = is_vertex || (element.order == 2 && mesh.is_isoparametric());
        let lambda = lattice::barycentric(site);
        if !self.is_bent || 1 << shift == self.reference.n {
            return self.straight(&lambda);
        }
        if let (Some(bent), true) = (&self.mapped, moves) {
            return self.straight(&lambda) + bent.bulge(&lambda) * 4.0;
        }
        let [a, b] = lattice::ends(site.map(|part| part >> shift))
            .map(|end| older(end.map(|part| part << shift)));
        let shapes = if moves { self.batches.shapes_at(self.cell, support(&site)) } else { &[] };
        mesh.onto_shapes(((a + b) / 2.0).into(), shapes.iter().copied()).into()
    }

    /// The position of one site.
    pub(super) fn at(&self, site: Site) -> Vector3<f64> {
        self.halving(site, |older| self.at(older))
    }

    /// The position of every site, the bare ones last.
    pub(super) fn points(&self) -> Vec<Vector3<f64>> {
        let reference = self.reference;
        let sites = reference.sites.iter().chain(&reference.bare);
        if !self.is_bent {
            return sites.map(|&site| self.straight(&lattice::barycentric(site))).collect();
        }
        let mut points = vec![Vector3::zeros(); sites.count()];
        for &site in &reference.oldest_first {
            points[self.index(site)] = self.halving(site, |older| points[self.index(older)]);
        }
        points
    }

    /// The copy of a shape with these nodes, from the position of each site.
    #[inline]
    pub(super) fn small(
        &self,
        shape: &Shape,
        nodes: &[u16],
        at: impl Fn(Site) -> Vector3<f64>,
    ) -> Simplex {
        shape.within(
            &self.whole,
            self.between(shape.element, &shape.corners(self.reference, nodes), at),
        )
    }

    /// The small simplex with these corners.
    #[inline]
    pub(super) fn between(
        &self,
        element: Basis,
        corners: &[Site; 4],
        at: impl Fn(Site) -> Vector3<f64>,
    ) -> Simplex {
        let simplex = Simplex::new(corners[..=element.dim].iter().map(|&site| at(site)));
        if !(self.is_bent && element.order == 2 && self.batches.mesh.is_isoparametric()) {
            return simplex;
        }
        let mut sags = Sags::default();
        for (sag, &[k, l]) in sags.iter_mut().zip(&element.nodes()[element.dim + 1..]) {
            let middle = at(std::array::from_fn(|i| (corners[k][i] + corners[l][i]) / 2));
            *sag = middle - (simplex.corners()[k] + simplex.corners()[l]) / 2.0;
        }
        simplex.bent(sags)
    }
}
