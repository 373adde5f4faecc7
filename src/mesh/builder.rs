//! A mesh from plain arrays.

use super::{Draft, Elements, Groups, Mesh, Point};
use crate::error::{Error, GroupKind, Result};

type Predicate<'a> = Box<dyn Fn(Point) -> bool + 'a>;

/// Collects the groups of a mesh; see [`Mesh::from_arrays`]. Groups are numbered from 1 in the
/// order in which they are added, regions and boundaries apart.
#[must_use]
pub struct MeshBuilder<'a> {
    name: &'static str,
    dim: usize,
    points: Vec<Point>,
    cells: Vec<usize>,
    regions: Vec<(String, Vec<usize>)>,
    boundaries: Vec<(String, Facets<'a>)>,
    /// The groups of points, and those of curves, with the corners of all their elements.
    lesser: [Vec<(String, Vec<usize>)>; 2],
}

enum Facets<'a> {
    Listed(Vec<Vec<usize>>),
    Outer(Predicate<'a>),
}

impl Mesh {
    /// Starts a mesh from points with 2 or 3 coordinates and cells with 3 or 4 indices into them.
    /// Points that no cell uses are dropped; the others, and the cells, keep their order.
    ///
    /// ```
    /// let points = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    /// let mesh = vcycle::Mesh::from_arrays(&points, &[[0, 1, 2], [0, 2, 3]])
    ///     .region("lower", [0])
    ///     .boundary("diagonal", [[0, 2]])
    ///     .boundary_where("left", |[x, _, _]| x == 0.0)
    ///     .build()?;
    /// assert_eq!(mesh.groups().len(), 3);
    /// # Ok::<(), vcycle::Error>(())
    /// ```
    pub fn from_arrays<'a, const N: usize, const K: usize>(
        points: &[[f64; N]],
        cells: &[[usize; K]],
    ) -> MeshBuilder<'a> {
        const { assert!(N <= 3 && 3 <= K && K <= N + 1, "triangles in 2D or 3D, or tetrahedra in 3D") };
        let padded =
            |point: &[f64; N]| std::array::from_fn(|i| point.get(i).copied().unwrap_or(0.0));
        MeshBuilder::new("the mesh", K - 1, points.iter().map(padded).collect(), cells.concat())
    }
}

impl<'a> MeshBuilder<'a> {
    pub(super) fn new(
        name: &'static str,
        dim: usize,
        points: Vec<Point>,
        cells: Vec<usize>,
    ) -> Self {
        Self {
            name,
            dim,
            points,
            cells,
            regions: Vec::new(),
            boundaries: Vec::new(),
            lesser: Default::default(),
        }
    }

    /// Names the cells with these indices.
    pub fn region(mut self, name: &str, cells: impl IntoIterator<Item = usize>) -> Self {
        self.regions.push((name.into(), cells.into_iter().collect()));
        self
    }

    /// Names the facets, outer or interior, with these vertices.
    pub fn boundary<const K: usize>(
        mut self,
        name: &str,
        facets: impl IntoIterator<Item = [usize; K]>,
    ) -> Self {
        let facets = facets.into_iter().map(Vec::from).collect();
        self.boundaries.push((name.into(), Facets::Listed(facets)));
        self
    }

    /// Names the outer facets whose centres pass a test.
    pub fn boundary_where(mut self, name: &str, test: impl Fn(Point) -> bool + 'a) -> Self {
        self.boundaries.push((name.into(), Facets::Outer(Box::new(test))));
        self
    }

    /// Names some vertices. Such a group can be held like a boundary, and takes no other data.
    pub fn vertices(mut self, name: &str, vertices: impl IntoIterator<Item = usize>) -> Self {
        self.lesser[0].push((name.into(), vertices.into_iter().collect()));
        self
    }

    /// The same for a curve, made of the edges between these vertices.
    pub fn edges(mut self, name: &str, edges: impl IntoIterator<Item = [usize; 2]>) -> Self {
        if self.dim == 2 {
            return self.boundary(name, edges);
        }
        self.lesser[1].push((name.into(), edges.into_iter().flatten().collect()));
        self
    }

    /// Checks the mesh. Messages count nodes and elements from 0.
    pub fn build(self) -> Result<Mesh> {
        if self.points.len().max(self.cells.len()) >= u32::MAX as usize {
            return Err(Error::Mesh("the mesh is too large for 32-bit indices".into()));
        }
        let (cells, facets) = (self.cell_elements()?, self.facet_elements()?);
        let (tags, names) = ((0..self.points.len() as u64).collect(), facets.names.clone());
        let (name, warnings) = (self.name.into(), Vec::new());
        let lesser = [self.lesser_elements(0)?, self.lesser_elements(1)?];
        let draft = Draft {
            name,
            dim: self.dim,
            points: self.points,
            tags,
            cells,
            facets,
            lesser,
            warnings,
        };
        let mut mesh = draft.finish()?;

        // Only now is it known which facets are outer.
        let mut boundaries = Groups::new(GroupKind::Boundary);
        for index in 0..mesh.facets.len() {
            let mut label = mesh.boundaries.labels[mesh.facets[index].label as usize].clone();
            let centre = mesh.facet_simplex(&mesh.facets[index]).centre();
            for (number, (_, facets)) in (1..).zip(&self.boundaries) {
                if matches!(facets, Facets::Outer(test) if label.is_everywhere && test(centre)) {
                    label.numbers.push(number);
                }
            }
            mesh.facets[index].label = boundaries.label(label.numbers, label.is_everywhere);
        }
        boundaries.name(&names);
        for ridge in &mut mesh.ridges {
            ridge.label = boundaries
                .lesser_label(mesh.boundaries.labels[ridge.label as usize].lesser.clone());
        }
        boundaries.lesser = std::mem::take(&mut mesh.boundaries.lesser);
        Ok(Mesh { boundaries, ..mesh })
    }

    fn push(&self, elements: &mut Elements, corners: &[usize], what: &str) -> Result<()> {
        let tag = elements.tags.len();
        if let Some(node) = corners.iter().find(|&&node| node >= self.points.len()) {
            return Err(Error::Mesh(format!(
                "{what} {tag} uses node {node}, which does not exist"
            )));
        }
        elements.corners.extend(corners.iter().map(|&node| node as u32));
        elements.tags.push(tag as u64);
        Ok(())
    }

    fn cell_elements(&self) -> Result<Elements> {
        let mut cells = Elements { sets: vec![Vec::new()], ..Elements::default() };
        for corners in self.cells.chunks_exact(self.dim + 1) {
            self.push(&mut cells, corners, "element")?;
            cells.memberships.push(0);
        }
        for (number, (name, members)) in (1..).zip(&self.regions) {
            cells.names.insert(number, name.clone());
            let mut extended = std::collections::HashMap::new();
            for &cell in members {
                let missing = || {
                    Error::Mesh(format!("region {name:?} has element {cell}, which does not exist"))
                };
                let set = cells.memberships.get_mut(cell).ok_or_else(missing)?;
                *set = *extended.entry(*set).or_insert_with(|| {
                    cells.sets.push([&cells.sets[*set as usize][..], &[number]].concat());
                    cells.sets.len() as u32 - 1
                });
            }
        }
        Ok(cells)
    }

    fn lesser_elements(&self, dim: usize) -> Result<Elements> {
        let mut elements = Elements::default();
        for (number, (name, members)) in (1..).zip(&self.lesser[dim]) {
            elements.names.insert(number, name.clone());
            elements.sets.push(vec![number]);
            for corners in members.chunks_exact(dim + 1) {
                self.push(&mut elements, corners, ["point", "edge"][dim])?;
                elements.memberships.push(number - 1);
            }
        }
        Ok(elements)
    }

    fn facet_elements(&self) -> Result<Elements> {
        let mut facets = Elements::default();
        for (number, (name, members)) in (1..).zip(&self.boundaries) {
            facets.names.insert(number, name.clone());
            facets.sets.push(vec![number]);
            let Facets::Listed(members) = members else { continue };
            for corners in members {
                if corners.len() != self.dim {
                    let dim = self.dim;
                    return Err(Error::Mesh(format!(
                        "the facets of {name:?} must have {dim} nodes"
                    )));
                }
                self.push(&mut facets, corners, "facet")?;
                facets.memberships.push(number - 1);
            }
        }
        Ok(facets)
    }
}
