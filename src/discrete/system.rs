//! The finest operator with its load and its fixed values.

use super::level::LevelOperator;
use crate::error::Result;
use crate::fem::Form;
use crate::linalg::zeros;
use crate::scalar::Scalar;

pub(crate) struct System<S> {
    pub(crate) finest: LevelOperator<S>,
    /// The load on every degree of freedom.
    pub(crate) load: Vec<S>,
    /// The values of the constrained ones.
    pub(crate) fixed: Vec<S>,
    /// The right-hand side, where non-zero fixed values make it differ from the load.
    pub(crate) lifted: Option<Vec<S>>,
}

impl<S: Scalar> System<S> {
    #[inline(never)]
    pub(crate) fn new(finest: LevelOperator<S>, form: &dyn Form<S>) -> Result<Self> {
        let (grid, load) = (finest.grid(), finest.load(form)?);
        if form.is_homogeneous() {
            let fixed = zeros(grid.dofs() - grid.unknowns());
            return Ok(Self { finest, load, fixed, lifted: None });
        }
        let fixed: Vec<_> =
            grid.constrained().iter().map(|dof| form.fixed(dof)).collect::<Result<_>>()?;
        let mut lifted = load[..grid.unknowns()].to_vec();
        finest.lift(&fixed, &mut lifted)?;
        Ok(Self { finest, load, fixed, lifted: Some(lifted) })
    }

    pub(crate) fn rhs(&self) -> &[S] {
        self.lifted.as_deref().unwrap_or(&self.load[..self.load.len() - self.fixed.len()])
    }
}
