//! An eigenvalue problem K x = λ M x, as plain data.

use std::sync::Arc;

use super::Model;
use crate::fem::Form;
use crate::fem::air::Air;

pub(crate) struct Vibration {
    /// With no loads. Its form is K, unless `cavity` says otherwise.
    pub(crate) model: Model<f64>,
    pub(crate) mass: Arc<dyn Form<f64>>,
    /// For edge elements: K, and the air whose gradients are no modes. The model is then K plus a small mass.
    pub(crate) cavity: Option<(Arc<dyn Form<f64>>, Air)>,
}

impl Vibration {
    pub(crate) fn new(mut model: Model<f64>, mass: Arc<dyn Form<f64>>, had_loads: bool) -> Self {
        const IGNORED: &str =
            "loads and fixed values are taken as zero for the modes, and prestress nothing";
        model.warnings.extend(had_loads.then(|| IGNORED.into()));
        Self { model, mass, cavity: None }
    }
}
