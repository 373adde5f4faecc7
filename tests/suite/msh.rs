//! Writes a small mesh in each of the forms that Gmsh's format allows, independently of the library.

use vcycle::Point;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Text,
    Little,
    Big,
}

/// Elements of one type on one entity.
#[derive(Clone)]
pub struct Block {
    pub dim: i32,
    pub kind: i32,
    pub groups: Vec<i32>,
    /// Indices into the points.
    pub elements: Vec<Vec<usize>>,
}

#[derive(Clone)]
pub struct Msh {
    pub version: u8,
    pub encoding: Encoding,
    pub points: Vec<Point>,
    pub tag: fn(usize) -> u64,
    pub names: Vec<(i32, i32, Vec<u8>)>,
    pub blocks: Vec<Block>,
    pub is_parametric: bool,
    /// In version 4: the index of a block that is the cut between two partitions.
    pub partition_cut: Option<usize>,
    /// The partitions that the header claims; the entities are in two.
    pub partitions: u64,
    out: Vec<u8>,
}

impl Msh {
    /// The unit square: four triangles around its centre, in the regions 1 (`soft`) and 2 (`hard`),
    /// with the boundary 3 (`inlet`) at x = 0.
    pub fn square(version: u8, encoding: Encoding) -> Self {
        let block = |dim, kind, group, elements: &[&[usize]]| Block {
            dim,
            kind,
            groups: vec![group],
            elements: elements.iter().map(|nodes| nodes.to_vec()).collect(),
        };
        Self {
            version,
            encoding,
            points: vec![
                [0.0, 0.0, 0.0],
                [1.0, 0.0, 0.0],
                [1.0, 1.0, 0.0],
                [0.0, 1.0, 0.0],
                [0.5, 0.5, 0.0],
            ],
            tag: |index| index as u64 + 1,
            names: vec![(2, 1, b"soft".into()), (2, 2, b"hard".into()), (1, 3, b"inlet".into())],
            blocks: vec![
                block(1, 1, 3, &[&[3, 0]]),
                block(2, 2, 1, &[&[0, 1, 4], &[1, 2, 4], &[2, 3, 4]]),
                block(2, 2, 2, &[&[3, 0, 4]]),
            ],
            is_parametric: false,
            partition_cut: None,
            partitions: 2,
            out: Vec::new(),
        }
    }

    fn text(&mut self, text: impl AsRef<[u8]>) {
        self.out.extend(text.as_ref());
    }

    fn number(&mut self, text: String, little_endian: &[u8]) {
        match self.encoding {
            Encoding::Text => self.text(text + " "),
            Encoding::Little => self.out.extend(little_endian),
            Encoding::Big => self.out.extend(little_endian.iter().rev()),
        }
    }

    fn ints(&mut self, values: &[i32]) {
        values.iter().for_each(|value| self.number(value.to_string(), &value.to_le_bytes()));
    }

    fn sizes(&mut self, values: &[u64]) {
        let width = if self.version == 2 { 4 } else { 8 };
        values
            .iter()
            .for_each(|value| self.number(value.to_string(), &value.to_le_bytes()[..width]));
    }

    fn reals(&mut self, values: &[f64]) {
        values.iter().for_each(|value| self.number(format!("{value:e}"), &value.to_le_bytes()));
    }

    fn end_line(&mut self) {
        self.text(if self.encoding == Encoding::Text { "\n" } else { "" });
    }

    fn section(&mut self, name: &str, body: impl FnOnce(&mut Self)) {
        self.text(format!("${name}\n"));
        body(self);
        self.text(if self.out.ends_with(b"\n") && self.encoding == Encoding::Text {
            ""
        } else {
            "\n"
        });
        self.text(format!("$End{name}\n"));
    }

    pub fn bytes(mut self) -> Vec<u8> {
        self.section("MeshFormat", |msh| {
            let version = if msh.version == 2 { "2.2" } else { "4.1" };
            msh.text(format!("{version} {} 8\n", u8::from(msh.encoding != Encoding::Text)));
            msh.ints(if msh.encoding == Encoding::Text { &[] } else { &[1] });
        });
        self.section("PhysicalNames", |msh| {
            msh.text(format!("{}", msh.names.len()));
            for (dim, number, name) in msh.names.clone() {
                msh.text([format!("\n{dim} {number} \"").as_bytes(), &name, b"\""].concat());
            }
        });
        if self.version == 2 {
            self.section(
                if self.is_parametric { "ParametricNodes" } else { "Nodes" },
                Self::nodes2,
            );
            self.section("Elements", Self::elements2);
        } else {
            self.section(
                if self.partition_cut.is_some() { "PartitionedEntities" } else { "Entities" },
                Self::entities,
            );
            self.section("Nodes", Self::nodes4);
            self.section("Elements", Self::elements4);
        }
        self.out
    }

    fn element(&mut self, nodes: &[usize]) {
        self.sizes(&nodes.iter().map(|&node| (self.tag)(node)).collect::<Vec<_>>());
        self.end_line();
    }

    fn nodes2(&mut self) {
        self.text(format!("{}\n", self.points.len()));
        for (index, point) in self.points.clone().iter().enumerate() {
            self.sizes(&[(self.tag)(index)]);
            self.reals(point);
            if self.is_parametric {
                self.ints(&[index as i32 % 4, 1]);
                self.reals(&[0.25, 0.75][..index % 4 % 3]);
            }
            self.end_line();
        }
    }

    /// Version 2 repeats an element for each of its groups.
    fn elements2(&mut self) {
        let mut all = Vec::new();
        for block in self.blocks.clone() {
            for group in if block.groups.is_empty() { vec![0] } else { block.groups } {
                all.extend(block.elements.iter().map(|nodes| (block.kind, group, nodes.clone())));
            }
        }
        self.text(format!("{}\n", all.len()));
        for (tag, (kind, group, nodes)) in (1..).zip(all) {
            let owners = [2, 1 + tag % 2, tag % 2 - 2];
            let partition: &[i32] = if self.partition_cut.is_some() { &owners } else { &[] };
            let count = 2 + partition.len() as i32;
            match self.encoding {
                Encoding::Text => self.ints(&[tag, kind, count]),
                _ => self.ints(&[kind, 1, count, tag]),
            }
            self.ints(&[&[group, 9], partition].concat());
            self.element(&nodes);
        }
    }

    fn entities(&mut self) {
        if self.partition_cut.is_some() {
            self.sizes(&[self.partitions, 1]);
            self.ints(&[99, 2]);
        }
        let blocks = self.blocks.clone();
        self.sizes(
            &[0, 1, 2, 3].map(|dim| blocks.iter().filter(|block| block.dim == dim).count() as u64),
        );
        for (index, block) in
            (0..4).flat_map(|dim| blocks.iter().enumerate().filter(move |(_, b)| b.dim == dim))
        {
            self.end_line();
            self.ints(&[index as i32 + 1]);
            let is_cut = self.partition_cut == Some(index);
            if self.partition_cut.is_some() {
                self.ints(&[block.dim + i32::from(is_cut), 1]);
                self.sizes(&[1]);
                self.ints(&[index as i32 % 2 + 1]);
            }
            self.reals(&[0.0; 6][..if block.dim == 0 { 3 } else { 6 }]);
            let groups = if is_cut { vec![1] } else { block.groups.clone() };
            self.sizes(&[groups.len() as u64]);
            self.ints(&groups);
            self.sizes(if block.dim == 0 { &[] } else { &[0] });
        }
    }

    fn nodes4(&mut self) {
        let count = self.points.len();
        self.sizes(&[1, count as u64, 1, count as u64]);
        self.end_line();
        self.ints(&[2, 1, self.is_parametric.into()]);
        self.sizes(&[count as u64]);
        self.end_line();
        (0..count).for_each(|node| self.element(&[node]));
        for point in self.points.clone() {
            self.reals(&point);
            self.reals(if self.is_parametric { &[0.25, 0.75] } else { &[] });
            self.end_line();
        }
    }

    fn elements4(&mut self) {
        let total = self.blocks.iter().map(|block| block.elements.len() as u64).sum();
        self.sizes(&[self.blocks.len() as u64, total, 1, total]);
        self.end_line();
        let mut tags = 1..;
        for (entity, block) in (1..).zip(self.blocks.clone()) {
            self.ints(&[block.dim, entity, block.kind]);
            self.sizes(&[block.elements.len() as u64]);
            self.end_line();
            for (nodes, tag) in block.elements.iter().zip(&mut tags) {
                self.sizes(&[tag]);
                self.element(nodes);
            }
        }
    }
}
