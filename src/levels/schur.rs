//! An approximate inverse of the Schur complement of a Stokes step, after Cahouet and Chabard:
//!
//! S⁻¹g ≈ M⁻¹g + p, where M = ∫ pq/(2μ) and [L J; Jᵀ −Z](p, w) = (g, 0).
//!
//! L = ∫ τ/ρ ∇p·∇q in each region. The linear vector w lives on the interfaces and the open boundaries,
//! and stands for the velocity there: J is the lumped ∫ [p] w·n, and Z = ∫ ρφᵢ/(4τ) + ατ ∫_γ ∇_γw:∇_γw,
//! with the lumped weight that restores a surface. A steady flow has only M. A slender body also gets Darcy's term.

use std::sync::Arc;

use nalgebra::Vector3;

use crate::discrete::{Fluid, Inertia, Surface, outward};
use crate::error::Result;
use crate::fem::pressure::PressureSpace;
use crate::fem::{Grid, Space};
use crate::linalg::{Csr, Direct, Operator, Structure, Workspace, vector};
use crate::mesh::{Mesh, lattice};
use crate::multigrid::{
    Blocks, Cycle, GaussSeidel, Level, Multigrid, Polynomial, Smoother, Start, Sweep,
};

/// Chebyshev's degree for M, whose lumping leaves it a condition number of at most d + 2.
const DEGREE: usize = 3;
/// So few rows are factorised at next to no cost.
const DIRECT_ROWS: usize = 3000;
/// Raises the diagonal, so that the constant pressure of a closed vessel leaves the matrix regular.
const SHIFT: f64 = 1e-10;

/// An unknown of (p, w) at a vertex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Unknown {
    Pressure { node: u32 },
    Speed { component: usize },
}

/// The unknowns of (p, w) and their levels, which serve on while the mesh moves.
pub(crate) struct Interfaces {
    /// By vertex, so that those of a coarser mesh come first.
    unknowns: Vec<(u32, Unknown)>,
    /// The place among them of each node of the pressure.
    places: Arc<[u32]>,
    /// From the finest level down: the prolongation and the restriction.
    transfers: Vec<[Arc<Csr<f64>>; 2]>,
}

/// The ends of the edge that each vertex of a refinement halves.
fn parents(coarse: &Mesh, fine: &Mesh) -> Vec<[u32; 2]> {
    let (children, mut parents) =
        (Vec::from_iter(lattice::cells(coarse.dim(), 2)), vec![[0; 2]; fine.points().len()]);
    for (cell, vertices) in fine.cells().enumerate() {
        for (&vertex, &site) in vertices.iter().zip(&children[cell % children.len()].corners) {
            parents[vertex as usize] =
                lattice::between(site).map(|k| coarse.cell(cell / children.len())[k]);
        }
    }
    parents
}

impl Interfaces {
    /// `meshes` end with that of `space`.
    pub(crate) fn new(
        fluid: &Fluid,
        space: &Space,
        pressure: &PressureSpace,
        meshes: &[Arc<Mesh>],
    ) -> Self {
        let (mesh, dim, dofs) = (&space.mesh, pressure.dim(), space.vertex_dofs());
        let mut nodes = vec![(0, Unknown::Speed { component: 0 }); pressure.len()];
        for (vertices, own) in mesh.cells().zip(&pressure.cells) {
            vertices.iter().zip(own).for_each(|(&vertex, &node)| {
                nodes[node as usize] = (vertex, Unknown::Pressure { node })
            });
        }
        let mut is_held =
            Vec::from_iter(dofs.iter().step_by(dim).map(|&dof| dof as usize >= space.unknowns));
        for facet in mesh
            .facets()
            .iter()
            .filter(|facet| !mesh.is_outer(facet) && fluid.is_closed(mesh, facet))
        {
            mesh.facet_vertices(facet).for_each(|vertex| is_held[vertex as usize] = true);
        }
        let open = mesh
            .outer_facets()
            .filter(|facet| !fluid.is_closed(mesh, facet))
            .flat_map(|facet| mesh.facet_vertices(facet));
        let split = nodes.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0);
        let moving = open.chain(split).filter(|&vertex| !is_held[vertex as usize]);
        let mut unknowns = Vec::from_iter(moving.flat_map(|vertex| {
            (0..dim).map(move |component| (vertex, Unknown::Speed { component }))
        }));
        unknowns.extend(&nodes);
        unknowns.sort_unstable();
        unknowns.dedup();
        let places = nodes
            .iter()
            .map(|node| unknowns.partition_point(|other| other < node) as u32)
            .collect();
        let count = |mesh: &Mesh| {
            unknowns.partition_point(|unknown| (unknown.0 as usize) < mesh.points().len())
        };
        let transfer = |pair: &[Arc<Mesh>]| {
            let parents = parents(&pair[0], &pair[1]);
            let up = Csr::from_rows(count(&pair[1]), count(&pair[0]), |i, row| {
                let (vertex, kind) = unknowns[i];
                // A pressure's parents are those of a coarse cell that it lies in.
                let children = mesh.cell_count() / pair[0].cell_count();
                let kind_at = |end: u32| {
                    let Unknown::Pressure { node } = kind else { return kind };
                    let coarse =
                        pressure.stored_cells(node as usize).next().map(|cell| cell / children);
                    let node = pressure.node_among(dofs[end as usize * dim], |cell| {
                        Some(cell / children) == coarse
                    });
                    Unknown::Pressure { node: node as u32 }
                };
                let known = parents[vertex as usize]
                    .into_iter()
                    .filter_map(|end| unknowns.binary_search(&(end, kind_at(end))).ok());
                known.for_each(|j| row.add(j as u32, 0.5));
            });
            let down = up.transpose();
            [up, down].map(Arc::new)
        };
        let transfers = meshes
            .windows(2)
            .rev()
            .take_while(|pair| count(&pair[1]) > DIRECT_ROWS)
            .map(transfer)
            .collect();
        Self { unknowns, places, transfers }
    }

    /// The place of w's first component at a vertex, if it has one.
    fn speed(&self, vertex: u32) -> Option<usize> {
        self.unknowns.binary_search(&(vertex, Unknown::Speed { component: 0 })).ok()
    }

    fn matrix(
        &self,
        fluid: &Fluid,
        inertia: &Inertia,
        mesh: &Mesh,
        pressure: &PressureSpace,
        weights: &[(Surface, f64)],
    ) -> Result<Csr<f64>> {
        let (dim, axes, step, mut entries) = (mesh.dim(), mesh.frame(), inertia.step, Vec::new());
        let speeds =
            Vec::from_iter((0..mesh.points().len() as u32).map(|vertex| self.speed(vertex)));
        let place = |cell: usize, corner: usize| {
            self.places[pressure.cells[cell][corner] as usize] as usize
        };
        let couple = |entries: &mut Vec<_>, p: usize, w: usize, area: Vector3<f64>| {
            (0..dim).for_each(|a| {
                entries.extend([(p, w + a, area.dot(&axes[a])), (w + a, p, area.dot(&axes[a]))])
            });
        };
        for (cell, vertices) in mesh.cells().enumerate() {
            let simplex = mesh.simplex(cell);
            let (measure, slopes) = (simplex.measure(), simplex.gradients());
            let lightness =
                step / inertia.density[mesh.labels()[cell] as usize].get(simplex.centre())?;
            for (k, &vertex) in vertices.iter().enumerate() {
                entries.extend((0..=dim).map(|l| {
                    (
                        place(cell, k),
                        place(cell, l),
                        lightness * measure * slopes[k].dot(&slopes[l]),
                    )
                }));
                if let Some(w) = speeds[vertex as usize] {
                    couple(&mut entries, place(cell, k), w, slopes[k] * measure);
                    entries.extend(
                        (w..w + dim).map(|w| (w, w, -measure / lightness / (4 * (dim + 1)) as f64)),
                    );
                }
            }
        }
        for facet in mesh.facets() {
            let (simplex, cell) = (mesh.facet_simplex(facet), facet.cell as usize);
            let corners = (0..=dim).filter(|&k| k != usize::from(facet.side)).enumerate();
            let moving = Vec::from_iter(
                corners.filter_map(|(own, k)| Some((own, k, speeds[mesh.cell(cell)[k] as usize]?))),
            );
            if mesh.is_outer(facet) && fluid.is_closed(mesh, facet) {
                // The cells' sum runs over all of a region's surface, but nothing crosses a wall.
                let area = outward(mesh, facet) * (simplex.measure() / dim as f64);
                moving.iter().for_each(|&(_, k, w)| couple(&mut entries, place(cell, k), w, -area));
            } else if let Some(tension) = &fluid.tension[facet.label as usize] {
                let (stiffness, slopes) = (
                    tension.get(simplex.centre())? * step * simplex.measure(),
                    simplex.gradients(),
                );
                for (&(k, _, v), &(l, _, w)) in
                    moving.iter().flat_map(|first| moving.iter().map(move |second| (first, second)))
                {
                    entries.extend(
                        (0..dim).map(|a| (v + a, w + a, -stiffness * slopes[k].dot(&slopes[l]))),
                    );
                }
            }
        }
        for (surface, weight) in weights {
            let normal = outward(mesh, &surface.facet);
            for w in
                mesh.facet_vertices(&surface.facet).filter_map(|vertex| speeds[vertex as usize])
            {
                for (a, b) in (0..dim * dim).map(|k| (k / dim, k % dim)) {
                    let across = normal.dot(&axes[a]) * normal.dot(&axes[b]);
                    entries.push((w + a, w + b, -weight * across / dim as f64));
                }
            }
        }
        let matrix = Csr::from_triplets(self.unknowns.len(), self.unknowns.len(), entries)?;
        Ok(matrix.with_diagonal(|_, own| own * (1.0 + SHIFT)))
    }

    /// A Galerkin V-cycle whose smoother takes all unknowns of a vertex together.
    fn cycle(&self, matrix: Csr<f64>) -> Result<Multigrid<f64>> {
        let (mut matrix, mut levels) = (Arc::new(matrix), Vec::new());
        for [up, down] in &self.transfers {
            let mut rows = 0..matrix.rows() as u32;
            let vertices = self.unknowns[..matrix.rows()].chunk_by(|a, b| a.0 == b.0);
            let blocks: Blocks =
                vertices.map(|own| Vec::from_iter(rows.by_ref().take(own.len()))).collect();
            let smoother = GaussSeidel::by_blocks(blocks, matrix.clone(), Sweep::Symmetric, 1)?;
            levels.push(Level::new(matrix.clone(), Arc::new(smoother), up.clone(), down.clone()));
            matrix = matrix.between(down, up).into();
        }
        let mut cycle =
            Multigrid::<f64>::new(Arc::new(Direct::of(&*matrix, Structure::General)?), Cycle::V);
        levels.into_iter().rev().try_for_each(|level| cycle.push(level))?;
        Ok(cycle)
    }
}

pub(crate) struct Schur {
    rows: usize,
    mass: Polynomial<f64>,
    /// The cycle for (p, w), and the places of the pressure in it.
    inertia: Option<(Multigrid<f64>, Arc<[u32]>)>,
    darcy: Option<Arc<dyn Operator<f64>>>,
}

impl Schur {
    /// For a pressure that is held in this `unit`. Each surface that its weight restores comes with that stiffness.
    pub(crate) fn new(
        fluid: &Fluid,
        grid: &dyn Grid,
        pressure: &PressureSpace,
        interfaces: Option<&Interfaces>,
        weights: &[(Surface, f64)],
        darcy: Option<Arc<dyn Operator<f64>>>,
        unit: f64,
    ) -> Result<Self> {
        let mass = pressure.mass(grid, &|label, point| {
            Ok(unit * unit / (2.0 * fluid.viscosity[label].get(point)?))
        })?;
        let (lumped, least) =
            (mass.times(&vec![1.0; pressure.len()]), ((pressure.dim() + 2) as f64).recip());
        let of_inertia = |(inertia, interfaces): (&Inertia, &Interfaces)| -> Result<_> {
            let mut matrix = interfaces.matrix(fluid, inertia, grid.mesh(), pressure, weights)?;
            matrix.scale(unit * unit);
            Ok((interfaces.cycle(matrix)?, interfaces.places.clone()))
        };
        Ok(Self {
            rows: pressure.len(),
            mass: Polynomial::chebyshev(Arc::new(mass), lumped, least..1.0, DEGREE)?,
            inertia: fluid.inertia.as_ref().zip(interfaces).map(of_inertia).transpose()?,
            darcy,
        })
    }
}

impl Operator<f64> for Schur {
    fn rows(&self) -> usize {
        self.rows
    }

    fn workspace(&self) -> usize {
        let of_cycle = |(cycle, _): &(Multigrid<f64>, _)| {
            2 * Workspace::bytes_for::<f64>(cycle.rows()) + cycle.workspace()
        };
        let of_darcy = self.darcy.as_ref().map_or(0, |darcy| darcy.fused_workspace());
        self.inertia.as_ref().map_or(0, of_cycle).max(self.mass.workspace()).max(of_darcy)
    }

    fn apply(&self, g: &[f64], p: &mut [f64], work: &mut Workspace) {
        self.mass.presmooth(g, p, Start::Zero, work);
        if let Some(darcy) = &self.darcy {
            let add =
                |_, more: &[f64], p: &mut [f64]| vector::update_piece(p, more, |p, more| p + more);
            darcy.apply_fused(g, p, &add, work);
        }
        if let Some((cycle, places)) = &self.inertia {
            let ([load, answer], work) = work.take_each(cycle.rows());
            vector::clear(load);
            places.iter().zip(g).for_each(|(&place, &g)| load[place as usize] = g);
            cycle.apply(load, answer, work);
            places.iter().zip(p).for_each(|(&place, p)| *p += answer[place as usize]);
        }
    }
}
