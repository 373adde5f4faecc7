//! VTK's unstructured grids, in the legacy format and in XML. An integer array on the cells gives the groups.

mod encodings;
mod grid;
mod legacy;
mod xml;

pub(super) use legacy::read as read_legacy;
pub(super) use xml::read as read_xml;
