//! The constants of Theorem 1 of Bonito and Pasciak, from eigenvalue problems.
//!
//! The manual's page on verification derives the two readings that the paper leaves open: C_M is
//! the square of the printed expression, and πⱼ is built on the multilevel extension Eʲ.

use std::sync::Arc;

use super::dense::{self, Definite, Dense, restricted};
use crate::discrete::{Backend, LevelOperator, Relaxation, Smoothing};
use crate::error::{Error, Result};
use crate::fem::{Ordering, SecondOrder, Space};
use crate::levels::Hierarchy;
use crate::linalg::Operator;
use crate::mesh::{Counts, Everywhere, Mesh};
use crate::multigrid::Cycle;
use crate::problem::Diffusion;

/// The most vertices that dense algebra finishes in about a minute.
const MOST_VERTICES: f64 = 1500.0;

/// The measured constants of the conditions (C.1) to (C.4), and what they imply.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SurfaceTheory {
    /// J, the number of levels.
    pub levels: usize,
    /// The vertices of the finest mesh.
    pub unknowns: usize,
    /// ω of (C.1), the smoothing property.
    pub omega: f64,
    /// θ of (C.2), the bound on the smoother; at least 1, the value of the exact coarsest solve.
    pub theta: f64,
    /// C_a of (C.3), the stability of the splitting by the projectors πⱼ.
    pub c_a: f64,
    /// C_cs of (C.4), the strengthened Cauchy-Schwarz inequality.
    pub c_cs: f64,
    /// The ε₁ of (C.4) that C_cs was measured with.
    pub epsilon: f64,
    /// The norm of the extension Eᴶ of (5), from H^(1/2) of the boundary to H¹.
    pub extension_norm: f64,
    /// Theorem 1's bound, 1 − 1/C_M.
    pub bound: f64,
    /// The largest A(𝓔v, v)/A(v, v) of the V-cycle that this crate runs.
    pub contraction: f64,
}

/// Measures the theory for the form α₀(u,v) + α₁(∇u,∇v) + α₂(∇_Γu,∇_Γv)_Γ, where Γ is the whole
/// boundary of a connected mesh, refined `refine` times. The smoother is symmetric Gauss-Seidel.
///
/// The algebra is dense, so the finest mesh may have at most 1500 vertices.
pub fn surface_theory(mesh: &Mesh, refine: usize, alpha: [f64; 3]) -> Result<SurfaceTheory> {
    let vertices = Counts::of(mesh).refined(refine).vertices();
    if refine == 0 || vertices > MOST_VERTICES {
        let cause = format!(
            "must be at least 1 and give at most {MOST_VERTICES} vertices, but gives {vertices:.0}"
        );
        return Err(Error::setting("refine", cause));
    } else if mesh.is_curved() || mesh.pieces().1 > 1 {
        return Err(Error::setting(
            "mesh",
            "the theory needs one connected piece with straight boundaries",
        ));
    } else if alpha[1] == 0.0 {
        return Err(Error::setting("alpha", "the base norm needs α₁ > 0"));
    }
    let problem = super::bonito_pasciak::problem(mesh, alpha);
    let mut model = problem.model()?;
    (model.settings.refine, model.settings.ordering) = (refine, Ordering::Lexicographic);
    let meshes = model.meshes(mesh, Backend::Sparse)?;
    let finest = model.finest(&meshes, Backend::Sparse)?;
    let hierarchy = model.hierarchy(&finest, &meshes)?;
    let space = |mesh: &Arc<Mesh>| {
        Space::new(mesh.clone(), model.element(), model.form.constraints(), Ordering::Lexicographic)
    };
    let splitting =
        Splitting::new(&hierarchy, &finest, &meshes.iter().map(space).collect::<Vec<_>>(), alpha)?;
    let smoother = problem.settings.smoother.unwrap_or(Relaxation::Chebyshev);
    measure(&hierarchy, &Smoothing::new(smoother, 1, Cycle::V), &splitting)
}

/// The paper's function spaces and operators, as matrices on the nodal values of the finest level.
struct Splitting {
    /// The inclusion of each level.
    inclusions: Vec<Dense>,
    /// πⱼ
    projectors: Vec<Dense>,
    /// The Gram matrix of the base norm.
    base: Dense,
    /// If α₀ = 0: the row that takes a function's mean on Γ.
    mean: Option<Dense>,
    extension_norm: f64,
}

impl Splitting {
    fn new(
        hierarchy: &Hierarchy<f64>,
        finest: &LevelOperator<f64>,
        spaces: &[Space],
        alpha: [f64; 3],
    ) -> Result<Self> {
        let (mesh, n) = (&*spaces[0].mesh, finest.operator().rows());
        let matrix = |form: &SecondOrder<f64>| dense::of(&*finest.with_form(form)?.operator());
        let on_boundary = |robin: f64, surface: f64| {
            let problem =
                Diffusion::on(mesh).robin(Everywhere, robin).surface_diffusion(Everywhere, surface);
            let facets = problem.equation.form(mesh, &mut Vec::new())?.facets;
            matrix(&SecondOrder { facets, ..SecondOrder::on_cells(mesh, Default::default()) })
        };
        let (mass, boundary_mass) = (matrix(&SecondOrder::identity(mesh))?, on_boundary(1.0, 0.0)?);
        let mut inclusions = vec![Dense::identity(n, n)];
        for level in hierarchy.sparse.iter().rev() {
            inclusions.insert(0, &inclusions[0] * dense::of(&*level.transfers[0])?);
        }

        // For each level: E_j q_j, which is zero at its interior nodes, and Q_j.
        let (mut extension, mut lifted, mut projectors) =
            (Dense::zeros(n, n), Dense::zeros(n, n), Vec::new());
        for (space, inclusion) in spaces.iter().zip(&inclusions) {
            let [inner, outer] = split_nodes(space).map(|nodes| inclusion.select_columns(&nodes));
            let next = projection(&outer, &boundary_mass)?;
            // (5): Eʲ adds E_j (q_j − q_{j−1}). `lifted` has the trace q_{j−1}u, which q_j keeps.
            extension += &next - &next * &lifted;
            lifted = next;
            projectors.push(
                &extension + projection(&inner, &mass)? * (Dense::identity(n, n) - &extension),
            );
        }

        // Fractional norms by the eigenfunctions of 1/L² − Δ_Γ, with L the size of the domain.
        let inverse_square = mesh.measure().powf(-2.0 / mesh.dim() as f64);
        let trace =
            Dense::identity(n, n).select_columns(&split_nodes(&spaces[spaces.len() - 1])[1]);
        let [negative, positive] = fractional(
            &restricted(&on_boundary(inverse_square, 1.0)?, &trace),
            &restricted(&boundary_mass, &trace),
        )?;
        let energy = matrix(&SecondOrder::laplacian(mesh))? + &mass * inverse_square;
        let extended = restricted(&energy, &(&extension * &trace));
        let interior = restricted(&mass, &(Dense::identity(n, n) - extension));
        Ok(Self {
            base: (interior + restricted(&negative, &trace.transpose())) * alpha[1]
                + &boundary_mass * alpha[2],
            mean: (alpha[0] == 0.0)
                .then(|| Dense::from_element(1, n, boundary_mass.sum().recip()) * &boundary_mass),
            extension_norm: Definite::new(&positive, "the trace norm")?
                .range_of(&extended)
                .1
                .sqrt(),
            inclusions,
            projectors,
        })
    }

    /// A basis of the level's space V_j in nodal values, and the map from nodal values to it.
    /// If α₀ = 0 the basis is φᵢ less its mean on Γ, for all nodes but the first.
    fn coordinates(&self, level: usize) -> [Dense; 2] {
        let n = self.inclusions[level].ncols();
        let (identity, ones) = (Dense::identity(n, n), Dense::from_element(n, 1, 1.0));
        let Some(mean) = &self.mean else { return [identity.clone(), identity] };
        let basis = &identity - &ones * (mean * &self.inclusions[level]);
        [basis.remove_column(0), (&identity - ones * identity.row(0)).remove_row(0)]
    }
}

/// The interior nodes, and those on the outer boundary.
fn split_nodes(space: &Space) -> [Vec<usize>; 2] {
    let mut is_outer = vec![false; space.points.len()];
    space
        .mesh
        .outer_facets()
        .flat_map(|facet| space.facet_dofs(facet))
        .for_each(|dof| is_outer[dof as usize] = true);
    [false, true]
        .map(|wanted| (0..is_outer.len()).filter(|&node| is_outer[node] == wanted).collect())
}

/// The projection onto the span of `basis` that is orthogonal for the form `gram`.
fn projection(basis: &Dense, gram: &Dense) -> Result<Dense> {
    let tested = basis.transpose() * gram;
    Ok(basis * Definite::new(&(&tested * basis), "a mass matrix")?.solve(&tested))
}

/// The Gram matrices of the norms of order −1/2 and 1/2, from those of orders 1 and 0.
fn fractional(energy: &Dense, mass: &Dense) -> Result<[Dense; 2]> {
    let factor = Definite::new(mass, "the boundary's mass matrix")?;
    let eigen = factor.half_solve(&factor.half_solve(energy).transpose()).symmetric_eigen();
    let coefficients = eigen.eigenvectors.transpose() * factor.half_solve(mass);
    Ok([-0.5, 0.5].map(|s| {
        restricted(&Dense::from_diagonal(&eigen.eigenvalues.map(|mu| mu.powf(s))), &coefficients)
    }))
}

fn measure(
    hierarchy: &Hierarchy<f64>,
    smoothing: &Smoothing,
    splitting: &Splitting,
) -> Result<SurfaceTheory> {
    let (levels, epsilon) = (hierarchy.levels(), 0.5f64.sqrt());
    let a = dense::of(&*hierarchy.sparse[levels - 2].matrix)?;
    let (mut omega, mut theta, mut c_cs) = (1f64, 1f64, 0f64);
    let (mut split_energy, mut coarser) =
        (Dense::zeros(a.nrows(), a.nrows()), Vec::<(Dense, Definite)>::new());
    for level in 0..levels {
        let [basis, coordinates] = splitting.coordinates(level);
        let included = &splitting.inclusions[level] * &basis;
        let a_j = restricted(&a, &included);
        let base = Definite::new(&restricted(&splitting.base, &included), "the base norm")?;
        let lambda = base.range_of(&a_j).1;

        let mut detail = splitting.projectors[level].clone();
        if let Some(below) = level.checked_sub(1) {
            detail -= &splitting.projectors[below];
            let matrix = hierarchy.sparse[below].matrix.clone();
            let parts = &hierarchy.sparse[below];
            let smoother = smoothing.on_matrix(
                matrix.clone(),
                (parts.element, &*parts.blocks),
                hierarchy,
                below,
            )?;
            let k = coordinates * dense::error_operator(&*smoother, matrix.rows())? * basis;
            let t = Dense::identity(k.nrows(), k.nrows()) - &k;
            // (C.1) reads ω/λ |||A_j x|||² ≤ A(x,x) − A(Kx,Kx).
            let gain = Definite::new(&(&a_j - restricted(&a_j, &k)), "the smoother's gain")?;
            omega = omega.min(
                lambda / dense::norm(&gain.half_solve(&base.half_solve(&a_j).transpose())).powi(2),
            );
            theta = theta.max(
                Definite::new(&(&a_j * &t), "the smoother")?.range_of(&restricted(&a_j, &t)).1,
            );
        }
        split_energy += restricted(&splitting.base, &detail) * lambda;
        let tested = base.half_solve(&(included.transpose() * &a));
        for (lower, (basis, energy)) in coarser.iter().enumerate() {
            let cosine =
                dense::norm(&energy.half_solve(&(&tested * basis).transpose())) / lambda.sqrt();
            c_cs = c_cs.max(cosine / epsilon.powi((level - lower) as i32));
        }
        coarser.push((included, Definite::new(&a_j, "the form")?));
    }

    let (basis, energy) = &coarser[levels - 1];
    let c_a = energy.range_of(&restricted(&split_energy, basis)).1;
    let cycle = dense::of(&smoothing.multigrid::<f64, f64>(hierarchy, 1.0)?)?;
    let contraction = 1.0 - energy.range_of(&restricted(&cycle, &(&a * basis))).0;
    let root = (1.0 + c_a / omega).sqrt()
        + c_cs * epsilon / (1.0 - epsilon) * (c_a * theta / (2.0 - theta)).sqrt();
    let (unknowns, extension_norm, bound) =
        (a.nrows(), splitting.extension_norm, 1.0 - root.powi(-2));
    Ok(SurfaceTheory {
        levels,
        unknowns,
        omega,
        theta,
        c_a,
        c_cs,
        epsilon,
        extension_norm,
        bound,
        contraction,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// πⱼ fixes its level, and gives every function the trace qⱼu and interior moments of u.
    #[test]
    fn projectors_are_onto_their_levels_and_match_the_nodal_reading() {
        let mesh = Mesh::lshape(1).unwrap();
        let model = Diffusion::on(&mesh)
            .coefficient(Everywhere, 0.0)
            .reaction(Everywhere, 1.0)
            .refine(2)
            .model()
            .unwrap();
        let meshes = model.meshes(&mesh, Backend::Sparse).unwrap();
        let finest = model.finest(&meshes, Backend::Sparse).unwrap();
        let space = |mesh: &Arc<Mesh>| {
            Space::new(mesh.clone(), model.element(), &Default::default(), Ordering::Local)
        };
        let spaces: Vec<_> = meshes.iter().map(space).collect();
        let hierarchy = model.hierarchy(&finest, &meshes).unwrap();
        let splitting = Splitting::new(&hierarchy, &finest, &spaces, [0.0, 1.0, 1.0]).unwrap();
        let (mass, mean) =
            (dense::of(&*finest.operator()).unwrap(), splitting.mean.as_ref().unwrap());
        for ((projector, inclusion), space) in
            splitting.projectors.iter().zip(&splitting.inclusions).zip(&spaces)
        {
            assert!((projector * inclusion - inclusion).amax() < 1e-12);
            assert!((mean * projector - mean).amax() < 1e-12);
            let moments = inclusion.select_columns(&split_nodes(space)[0]).transpose() * &mass;
            assert!((&moments * projector - &moments).amax() < 1e-12);
        }
    }
}
