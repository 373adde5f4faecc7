//! The vertices, edges and faces that some labels' facets and ridges are made of.

use nalgebra::Vector3;

use super::lattice::Site;
use super::{Facet, Mesh, Point, Ridge};

const NONE: u32 = u32::MAX;

/// A vertex, an edge or a face, by its sorted vertices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Part([u32; 4]);

impl Part {
    pub(crate) fn new(vertices: impl IntoIterator<Item = u32>) -> Self {
        let mut all = [NONE; 4];
        all.iter_mut().zip(vertices).for_each(|(place, vertex)| *place = vertex);
        all.sort_unstable();
        Self(all)
    }

    /// The one between the corners of a simplex that a bit mask has.
    pub(crate) fn of(vertices: &[u32], mask: usize) -> Self {
        Self::new((0..vertices.len()).filter(|k| mask >> k & 1 == 1).map(|k| vertices[k]))
    }

    pub(crate) fn vertices(&self) -> &[u32] {
        &self.0[..self.0.partition_point(|&vertex| vertex != NONE)]
    }

    /// The coordinates of a site in the order of the `to` vertices, from those in the order of `from`.
    pub(crate) fn moved(site: Site, from: &[u32], to: &[u32]) -> Site {
        let place = |k: usize| from.iter().position(|vertex| Some(vertex) == to.get(k));
        std::array::from_fn(|k| place(k).map_or(0, |place| site[place]))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Carrier {
    Facet(Facet),
    Ridge(Ridge),
}

impl Carrier {
    pub(crate) fn label(&self) -> usize {
        let (Self::Facet(Facet { label, .. }) | Self::Ridge(Ridge { label, .. })) = self;
        *label as usize
    }
}

pub(crate) struct Outline {
    /// Sorted, with a part once for each of its carriers.
    parts: Vec<Part>,
    carriers: Vec<Carrier>,
    has_vertex: Vec<bool>,
}

impl Outline {
    pub(crate) fn new(mesh: &Mesh, counts: &dyn Fn(usize) -> bool) -> Self {
        let mut all = Vec::new();
        for facet in mesh.facets.iter().filter(|facet| counts(facet.label as usize)) {
            let whole = Part::new(mesh.facet_vertices(facet));
            let parts = (1..1 << mesh.dim).map(|mask| Part::of(whole.vertices(), mask));
            all.extend(parts.map(|part| (part, Carrier::Facet(*facet))));
        }
        for ridge in mesh.ridges.iter().filter(|ridge| counts(ridge.label as usize)) {
            let masks = 1..if ridge.ends[0] == ridge.ends[1] { 2 } else { 4 };
            all.extend(masks.map(|mask| (Part::of(&ridge.ends, mask), Carrier::Ridge(*ridge))));
        }
        all.sort_by_key(|entry| entry.0);

        let mut has_vertex = vec![false; mesh.points.len()];
        all.iter().for_each(|(part, _)| has_vertex[part.0[0] as usize] = true);
        let (parts, carriers) = all.into_iter().unzip();
        Self { parts, carriers, has_vertex }
    }

    /// Each part, with the facets and the ridges that it belongs to.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Part, &[Carrier])> {
        let mut later = &self.carriers[..];
        self.parts
            .chunk_by(|a, b| a == b)
            .map(move |same| (same[0], later.split_off(..same.len()).unwrap_or_default()))
    }

    /// Calls `visit` with each part that the cells that `count` have: once, with one such cell and the
    /// mask of its corners. A cell's parts come together.
    pub(crate) fn visit(
        &self,
        mesh: &Mesh,
        counts: &dyn Fn(usize) -> bool,
        visit: &mut dyn FnMut(usize, usize, &[Carrier]),
    ) {
        let mut is_seen = vec![false; self.parts.len()];
        for (cell, vertices) in mesh.cells().enumerate() {
            let has = |k: usize| usize::from(self.has_vertex[vertices[k] as usize]) << k;
            let marked: usize = (0..vertices.len()).map(has).sum();
            if marked == 0 || !counts(cell) {
                continue;
            }
            for mask in (1..=marked).filter(|mask| mask & !marked == 0) {
                let span = self.span(Part::of(vertices, mask));
                if !span.is_empty() && !std::mem::replace(&mut is_seen[span.start], true) {
                    visit(cell, mask, &self.carriers[span]);
                }
            }
        }
    }

    pub(crate) fn carriers(&self, part: Part) -> &[Carrier] {
        &self.carriers[self.span(part)]
    }

    fn span(&self, part: Part) -> std::ops::Range<usize> {
        let first = self.parts.partition_point(|other| *other < part);
        first..first + self.parts[first..].iter().take_while(|&&other| other == part).count()
    }
}

impl Mesh {
    /// The outward unit normal of the true surface, at a `point` that has these barycentric
    /// coordinates in the facet's cell.
    pub(crate) fn true_normal(
        &self,
        facet: &Facet,
        lambda: &[f64; 4],
        point: Point,
    ) -> Vector3<f64> {
        /// A declared shape shows its normal in how it draws back a point this near, beside the facet's size.
        const STEP: f64 = 1e-3;
        let straight = self.simplex(facet.cell as usize);
        let cell = self
            .sags(facet.cell as usize)
            .map_or(straight, |sags| straight.bent(sags).tangent_at(lambda));
        let normal = -cell.gradients()[usize::from(facet.side)].normalize();
        let Some(shape) = self.shapes_of(facet).next() else { return normal };

        let project = |point: Vector3<f64>| {
            Vector3::from(self.onto_shapes(point.into(), [shape].into_iter()))
        };
        let (foot, step) = (project(point.into()), STEP * straight.longest_edge());
        (0..4).fold(normal, |normal, _| {
            let off = foot + normal * step;
            (off - project(off)).try_normalize(0.0).unwrap_or(normal)
        })
    }

    /// Whether the mesh knows the true surface of a facet to be curved.
    pub(crate) fn is_round(&self, facet: &Facet) -> bool {
        self.shapes_of(facet).next().is_some()
            || (self.follows_file() && self.element_facet(facet, 2).sags().is_some())
    }
}
