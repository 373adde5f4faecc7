//! The groups of a Gmsh file, what stands in for them, and the mistakes that they show.

use std::collections::{BTreeSet, HashMap};

use crate::error::Result;
use crate::io::formats::contents::{Contents, Handle, tag_rank};
use crate::io::formats::cursor::Cursor;
use crate::io::formats::numbering::Numbering;
use crate::io::text;
use crate::mesh::Mesh;

/// What the sections say beside nodes and elements. A set's key is its physical group and its entity.
#[derive(Default)]
pub(super) struct Notes<'a> {
    pub(super) major: u8,
    pub(super) is_periodic: bool,
    /// How many of each dimension, if the file lists them.
    pub(super) entities: Option<[usize; 4]>,
    /// The entity that each part of a partitioned one stands for, by its dimension and tag.
    pub(super) parents: HashMap<(usize, i64), i64>,
    pub(super) partitions: usize,
    /// The partition of each entity that lies in only one.
    pub(super) partition_of: HashMap<(usize, i64), i64>,
    /// Those that have elements in this file.
    pub(super) present: BTreeSet<i64>,
    /// The start of each `$ElementData`.
    pub(super) data: Vec<Cursor<'a>>,
    /// The names of version 2.0, which have no dimension.
    loose_names: Vec<(u32, String)>,
}

/// Gmsh marks a reversed entity by a negative physical tag, and none by zero.
pub(super) fn group_number(cursor: &Cursor, tag: i64) -> Result<Option<u32>> {
    let number = u32::try_from(tag.unsigned_abs())
        .map_err(|_| cursor.error(format!("the physical tag {tag} is too large")))?;
    Ok(Some(number).filter(|&number| number != 0))
}

impl Notes<'_> {
    pub(super) fn read_names(
        &mut self,
        cursor: &mut Cursor,
        contents: &mut Contents,
    ) -> Result<()> {
        for _ in 0..cursor.text_size()? {
            cursor.skip_space();
            // Elmer leaves no space before the quote.
            let before = cursor.rest().iter().position(|c| b"\"\n".contains(c)).unwrap_or(0);
            let mut numbers = cursor.within(cursor.position..cursor.position + before);
            let first = numbers.text_integer().map_err(|_| cursor.expected("a whole number"))?;
            // An error would count the lines, so the text is looked at first.
            let has_second = numbers
                .rest()
                .trim_ascii()
                .first()
                .is_some_and(|&c| c.is_ascii_digit() || c == b'-');
            let second = has_second.then(|| numbers.text_integer()).transpose()?;
            cursor.position = numbers.position;
            let line = cursor.line();
            // The format has no escapes, so a name runs from the first quote to the last.
            let name = text::decode(
                line.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(line),
            );
            match (group_number(cursor, second.unwrap_or(first))?, second) {
                (Some(number), None) => self.loose_names.push((number, name.into())),
                (Some(number), _) if (0..4).contains(&first) => {
                    contents.name(first as usize, number, &name)
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn settle(self, contents: &mut Contents) {
        let dim = contents.dim();
        if !contents.has_groups() {
            self.read_tags(contents);
        }
        for layer in contents.layers.iter_mut().map(|layer| &mut layer.elements) {
            let used: BTreeSet<_> = layer.sets.iter().flatten().collect();
            layer
                .names
                .extend(self.loose_names.iter().filter(|name| used.contains(&name.0)).cloned());
        }
        let is_named = !self.loose_names.is_empty()
            || contents.layers.iter().any(|layer| !layer.elements.names.is_empty());
        let has_volumes = self.entities.is_some_and(|counts| counts[3] > 0)
            || !contents.layers[3].elements.names.is_empty();
        if dim == 2 && has_volumes {
            contents.warnings.push(
                "the model has a volume, but the file has only faces, which are taken as a 2D mesh; \
                 for the solid, mesh with gmsh -3, and put the volume in a Physical Volume"
                    .into(),
            );
        }
        if self.is_periodic {
            contents.warnings.push(Mesh::UNTIED.into());
        }
        let part = match (self.present.len(), self.partitions) {
            (here @ 1.., all) if here < all => Some(format!("{here} of {all} partitions")),
            (1, 0) if self.major == 2 => Some("one partition".into()),
            _ => None,
        };
        contents.warnings.extend(part.map(|part| {
            format!("this file holds only {part}, and the rest of the body is missing; save with Mesh.PartitionSplitMeshFiles = 0")
        }));
        if contents.has_groups() {
            return;
        } else if is_named {
            let cause = match (self.major, self.entities) {
                (4, None) => {
                    "it has no $Entities, which MSH 4 needs for them; from meshio, write it with file_format=\"gmsh22\""
                }
                (4, Some(_)) => "mesh the entities that they hold",
                _ => "MSH 2.2 drops them under Mesh.SaveAll = 1",
            };
            contents.layers.iter_mut().for_each(|layer| layer.elements.names.clear());
            return contents
                .warnings
                .push(format!("groups are named, but no element is in one; {cause}"));
        }
        for dim in dim.saturating_sub(1)..=dim {
            let entity = |[_, tag]: [i64; 2]| self.parents.get(&(dim, tag)).copied().unwrap_or(tag);
            contents.regroup(dim, |key| entity(key).try_into().ok().filter(|&number| number != 0));
        }
    }

    /// meshio keeps the groups of other formats as data.
    fn read_tags(&self, contents: &mut Contents) {
        let rank = |cursor: &Cursor| {
            let mut cursor = *cursor;
            cursor.line();
            tag_rank(text::decode(cursor.line()).trim_matches('"'))
        };
        let Some((_, cursor)) = self
            .data
            .iter()
            .filter_map(|cursor| Some((rank(cursor)?, cursor)))
            .min_by_key(|data| data.0)
        else {
            return;
        };
        match read_data(*cursor, contents) {
            Ok(tags) => {
                tags.into_iter().for_each(|(element, number)| contents.label(element, number))
            }
            Err(error) => {
                contents.warnings.push(format!("ignored the groups in $ElementData: {error}"))
            }
        }
    }
}

fn read_data(mut cursor: Cursor, contents: &Contents) -> Result<Vec<(Handle, i64)>> {
    let mut elements = Numbering::for_file(contents.bytes);
    for (dim, layer) in contents.layers.iter().enumerate() {
        layer
            .elements
            .tags
            .iter()
            .enumerate()
            .for_each(|(k, &tag)| _ = elements.insert(tag, Handle::new(dim, k).0));
    }
    // Strings, reals, and then integers: the step, the components, and the entries.
    let mut header = Vec::new();
    for _ in 0..3 {
        let lines = cursor.text_size()?;
        cursor.line();
        header = (0..cursor.plausible(lines, "tags")?).map(|_| cursor.line()).collect();
    }
    let number = |word: &[u8]| {
        // With NumPy 2, meshio writes np.int32(7).
        let inner = word.strip_suffix(b")").and_then(|word| word.rsplit(|&c| c == b'(').next());
        text::real(inner.unwrap_or(word), 3)
    };
    let (Some(1.0), Some(count)) =
        (header.get(1).and_then(|line| number(line)), header.get(2).and_then(|line| number(line)))
    else {
        return Err(cursor.error("they are not one number for each element"));
    };
    let entry = |_| {
        let tag = cursor.int()?;
        let value =
            if cursor.binary.is_some() { Some(cursor.real()?) } else { number(cursor.word()) };
        let known =
            elements.get(tag as u64).map(Handle).zip(value.filter(|value| value.fract() == 0.0));
        known.map(|(element, value)| (element, value as i64)).ok_or_else(|| {
            cursor.error(format!("element {tag} does not exist, or has no whole number"))
        })
    };
    (0..count as usize).map(entry).collect()
}
