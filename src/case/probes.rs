//! The `[probe.…]` tables of a case file.

use super::document::{Fault, Item, Parsed, Value, find, known};
use crate::error::Error;
use crate::mesh::{Mesh, Point};

pub(super) struct Probe {
    pub(super) name: String,
    /// The line of `at`.
    line: usize,
    point: Point,
    has_z: bool,
}

impl Probe {
    /// All of them, in the file's order.
    pub(super) fn read(top: &[Item]) -> Parsed<Vec<Self>> {
        let Some(item) = find(top, "probe") else { return Ok(Vec::new()) };
        let nameless = |item: &Item| {
            item.fault("a probe needs a name: write [probe.NAME], and under it at = [x, y, z]")
        };
        let Value::Table(tables) = &item.value else { return Err(nameless(item)) };
        let mut probes: Vec<Self> = Vec::new();
        for table in tables {
            let (name, Value::Table(items)) = (&table.key, &table.value) else {
                return Err(nameless(table));
            };
            if let Some(earlier) = probes.iter().find(|probe| probe.name == *name) {
                let line = earlier.line;
                return Err(table.fault(format!("probe {name:?} is already set on line {line}")));
            }
            let items = known(items.clone(), &["at"], "a probe")?;
            let at = find(&items, "at")
                .ok_or_else(|| table.fault(format!("probe {name:?} needs at = [x, y, z]")))?;
            let has_z = matches!(&at.value, Value::List(list) if list.len() == 3);
            probes.push(Self { name: name.clone(), line: at.line, point: at.point()?, has_z });
        }
        Ok(probes)
    }

    /// What `ask` says at the probe's point of `mesh`.
    pub(super) fn on<T>(
        &self,
        mesh: &Mesh,
        ask: impl FnOnce(Point) -> Result<T, Error>,
    ) -> Parsed<T> {
        let fault = |cause: String| Fault {
            line: Some(self.line),
            cause: format!("probe {:?}: {cause}", self.name),
        };
        let point = match (self.has_z, mesh.dim()) {
            (true, _) => self.point,
            (false, 2) => mesh.point_over([self.point[0], self.point[1]]),
            (false, _) => return Err(fault("the mesh is 3D, so at needs x, y and z".into())),
        };
        ask(point).map_err(|error| match error {
            Error::Setting { cause, .. } => fault(cause),
            other => fault(other.to_string()),
        })
    }
}
