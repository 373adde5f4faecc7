//! The Gmsh reader, on every way of saving one mesh and on files to refuse.

use vcycle::{Diffusion, Everywhere, Mesh};

use crate::common::{assert_near, assert_says};
use crate::msh::{Block, Encoding, Msh};

fn forms() -> impl Iterator<Item = Msh> {
    [2, 4]
        .into_iter()
        .flat_map(|v| [Encoding::Text, Encoding::Little, Encoding::Big].map(|e| Msh::square(v, e)))
}

fn read(bytes: &[u8]) -> vcycle::Result<Mesh> {
    Mesh::parse_gmsh(bytes, "part.msh")
}

/// Each group's name, or its number, with the count of its elements.
fn census(mesh: &Mesh) -> String {
    let spell = |g: &vcycle::Group| {
        format!("{}:{}", g.name.clone().unwrap_or(g.number.to_string()), g.elements)
    };
    mesh.groups().iter().map(spell).collect::<Vec<_>>().join(" ")
}

/// On the square of this side, the one free vertex has stiffness 4 and load side²/3.
#[track_caller]
fn assert_square(bytes: &[u8], side: f64, groups: &str) -> Mesh {
    let mesh = read(bytes).unwrap();
    assert_eq!(
        (mesh.dim(), mesh.points().len(), mesh.cells().len(), census(&mesh)),
        (2, 5, 4, groups.into())
    );
    let mut solver =
        Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).build().unwrap();
    assert_near(solver.solve().unwrap().energy(), side.powi(4) / 36.0, 1e-8);
    mesh
}

const PLAIN: &str = "soft:3 hard:1 inlet:1";

/// Checks a change to the square in every version and encoding, and the warning that it gives.
#[track_caller]
fn assert_reads(change: impl Fn(&mut Msh), groups: &str, warning: &str) {
    for mut msh in forms() {
        change(&mut msh);
        let warnings = assert_square(&msh.bytes(), 1.0, groups).warnings().concat();
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{warnings}"
        );
    }
}

#[track_caller]
fn assert_refuses(change: impl Fn(&mut Msh), words: &str) {
    for mut msh in forms() {
        change(&mut msh);
        let bytes = msh.bytes();
        assert_says(read(&bytes), words);
        assert_says(read(&bytes), "part.msh");
    }
}

fn block(dim: i32, kind: i32, groups: &[i32], nodes: &[usize]) -> Block {
    Block { dim, kind, groups: groups.into(), elements: vec![nodes.into()] }
}

#[test]
fn groups_may_be_missing_unnamed_reversed_or_overlapping() {
    assert_reads(|_| {}, PLAIN, "");
    assert_reads(
        |msh| msh.blocks.iter_mut().for_each(|block| block.groups.clear()),
        "",
        "no element is in one",
    );
    assert_reads(
        |msh| msh.names.push((2, 9, b"coat".into())),
        PLAIN,
        "\"coat\" is named but has no elements",
    );
    assert_reads(|msh| msh.names.push((3, 9, b"body".into())), PLAIN, "Physical Volume");
    assert_reads(|msh| msh.names.clear(), "1:3 2:1 3:1", "");
    assert_reads(|msh| msh.blocks[0].groups = vec![-3], PLAIN, "");
    assert_reads(
        |msh| msh.blocks.iter_mut().for_each(|b| b.groups.push(7)),
        "soft:3 hard:1 7:4 inlet:1 7:1",
        "",
    );
    assert_reads(
        |msh| msh.blocks.push(block(1, 1, &[8], &[4, 2])),
        "soft:3 hard:1 inlet:1 8:1",
        "",
    );
}

#[test]
fn entities_serve_where_there_are_no_groups() {
    let mut msh = Msh::square(4, Encoding::Text);
    msh.names.clear();
    msh.blocks.iter_mut().for_each(|block| block.groups.clear());
    assert!(assert_square(&msh.bytes(), 1.0, "2:3 3:1 1:1").warnings().is_empty());
}

#[test]
fn names_may_have_spaces_accents_and_quotes() {
    for name in ["béton armé".as_bytes(), b"b\xe9ton arm\xe9"] {
        assert_reads(|msh| msh.names[0].2 = name.into(), "béton armé:3 hard:1 inlet:1", "");
    }
    assert_reads(|msh| msh.names[0].2 = b"<a> & \"b\"".into(), "<a> & \"b\":3 hard:1 inlet:1", "");
}

#[test]
fn nodes_may_be_parametric_orphaned_shuffled_or_sparse() {
    assert_reads(|msh| msh.is_parametric = true, PLAIN, "");
    assert_reads(|msh| msh.points.push([9.0, 9.0, f64::NAN]), PLAIN, "");
    assert_reads(|msh| msh.tag = |index| [4, 0, 3, 1, 2][index], PLAIN, "");
    assert_reads(|msh| msh.tag = |index| [2_000_000_000, 7, 1000, 1, 123_456][index], PLAIN, "");
}

#[test]
fn extra_elements_and_either_orientation_are_accepted() {
    assert_reads(
        |msh| msh.blocks.extend([block(0, 15, &[], &[4]), block(1, 1, &[], &[0, 1])]),
        PLAIN,
        "",
    );
    assert_reads(|msh| msh.blocks[1].elements[1].reverse(), PLAIN, "");
    assert_reads(|msh| msh.blocks.push(block(0, 15, &[5], &[4])), PLAIN, "");
    assert_reads(
        |msh| msh.blocks.push(block(1, 1, &[3], &[0, 2])),
        PLAIN,
        "not a side of any cell",
    );
}

#[test]
fn the_cut_between_partitions_is_in_no_group() {
    let partition = |msh: &mut Msh| {
        msh.blocks.push(block(1, 1, &[], &[0, 4]));
        msh.partition_cut = Some(3);
    };
    assert_reads(partition, PLAIN, "");
    let mut split = Msh::square(4, Encoding::Text);
    partition(&mut split);
    split.partitions = 3;
    assert!(read(&split.bytes()).unwrap().warnings()[0].contains("only 2 of 3 partitions"));
}

#[test]
fn second_order_elements_keep_their_corners() {
    let raise = |msh: &mut Msh| {
        for block in &mut msh.blocks {
            block.kind += 7;
            for nodes in &mut block.elements {
                for k in 0..if block.dim == 1 { 1 } else { 3 } {
                    let ends = [nodes[k], nodes[(k + 1) % 3]].map(|node| msh.points[node]);
                    nodes.push(msh.points.len());
                    msh.points.push([0, 1, 2].map(|i| (ends[0][i] + ends[1][i]) / 2.0));
                }
            }
        }
    };
    assert_reads(raise, PLAIN, "high-order");
}

#[test]
fn any_plane_unit_and_offset_work() {
    let moved = |place: fn([f64; 3]) -> [f64; 3]| {
        move |msh: &mut Msh| msh.points.iter_mut().for_each(|p| *p = place(*p))
    };
    assert_reads(moved(|[x, y, _]| [5.0, y, -x]), PLAIN, "");
    assert_reads(moved(|[x, y, _]| [0.6 * x, y, 0.8 * x + 1.0]), PLAIN, "");
    assert_reads(moved(|[x, y, _]| [x + 1e7, y - 1e7, 1e3]), PLAIN, "");
    for mut msh in forms() {
        moved(|p| p.map(|x| x * 1e-9))(&mut msh);
        assert_square(&msh.bytes(), 1e-9, PLAIN);
    }
}

#[test]
fn what_editors_do_to_text_changes_nothing() {
    for version in [2, 4] {
        let text = String::from_utf8(Msh::square(version, Encoding::Text).bytes()).unwrap();
        let wide: Vec<u8> =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_square(&wide, 1.0, PLAIN);
        for changed in [
            text.replace('\n', "\r\n"),
            text.replace(' ', " \t").replace('\n', "\n\n "),
            format!("\u{feff}{}", text.trim_end()),
            format!(
                "$Comments\n$Nodes 3\n$EndComments\n{text}$NodeData\n1\n\"u\"\n$EndNodeData\n\n"
            ),
        ] {
            assert!(assert_square(changed.as_bytes(), 1.0, PLAIN).warnings().is_empty());
        }
        let periodic = format!("{text}$Periodic\n1\n1 2 4\n$EndPeriodic\n");
        assert!(
            assert_square(periodic.as_bytes(), 1.0, PLAIN).warnings()[0]
                .contains("ignored $Periodic")
        );
    }
}

#[test]
fn tetrahedra_are_the_cells_where_there_are_any() {
    for mut msh in forms() {
        msh.points.push([0.5, 0.5, 3.0]);
        let elements = (0..4).map(|k| vec![k, (k + 1) % 4, 4, 5]).collect();
        msh.blocks.push(Block { dim: 3, kind: 4, groups: vec![9], elements });
        let mesh = read(&msh.bytes()).unwrap();
        assert_eq!((mesh.dim(), census(&mesh)), (3, "9:4 soft:3 hard:1".into()));
        assert!(
            vcycle::Diffusion::on(&mesh).fixed("inlet", 0.0).build().is_ok(),
            "a curve can be held"
        );
        assert_near(mesh.measure(), 1.0, 1e-14);
    }
}

#[test]
fn invalid_meshes_are_refused_with_their_cause() {
    assert_refuses(|msh| msh.blocks.push(block(2, 777, &[], &[0])), "element type 777");
    assert_refuses(|msh| msh.blocks.truncate(1), "no triangles or tetrahedra");
    assert_refuses(|msh| msh.points[4][2] = 0.1, "not in one plane");
    assert_refuses(|msh| msh.points[4][0] = f64::NAN, "node 5 has a NaN coordinate");
    assert_refuses(|msh| msh.points[4][0] = f64::INFINITY, "node 5 has a coordinate beyond");
    assert_refuses(|msh| msh.points[4][1] = 0.0, "element 2 has zero area");
    assert_refuses(
        |msh| msh.blocks[2].elements[0][2] = 98,
        "element 5 uses node 99, which does not exist",
    );
    assert_refuses(|msh| msh.tag = |index| index as u64 % 4, "node 0 is given twice");
    let crowd = |msh: &mut Msh| {
        msh.points.push([0.9, 0.2, 0.0]);
        msh.blocks.push(block(2, 2, &[], &[0, 4, 5]));
    };
    assert_refuses(crowd, "elements 2, 5 and 6 share one facet");
}

#[test]
fn every_truncation_is_refused() {
    for msh in forms() {
        let bytes = msh.bytes();
        let nodes = bytes.windows(7).position(|window| window == b"$Nodes\n").unwrap();
        (0..bytes.len() - 1).for_each(|length| assert_says(read(&bytes[..length]), "part.msh"));
        assert_says(read(&bytes[..nodes + 40]), "the file ends inside $Nodes");
        assert_says(read(&bytes[..bytes.len() - 20]), "the file ends inside $Elements");
    }
}

#[test]
fn other_files_are_named_for_what_they_are() {
    let text = String::from_utf8(Msh::square(2, Encoding::Text).bytes()).unwrap();
    for (content, words) in [
        (" \n", "the file is empty"),
        ("Point(1) = {0, 0, 0};", ".geo script"),
        ("(1 \"meshio 5.3.5\")\n", "gmsh22"),
        ("NDIME= 2\n", "meshio convert"),
        ("solid part", "STL"),
        ("hello", "no mesh of a known format"),
        (&text.replace("2.2", "3"), "part.msh:2: MSH version 3 is not supported; save it"),
        (
            &text.replace("$Nodes\n5", "$Nodes\n999999999999"),
            "the header claims 999999999999 nodes",
        ),
        (&text.replace("$Nodes\n5", "$Nodes\n4"), "part.msh:16: expected its end"),
        (&text.replace("5e-1", "0,5"), "part.msh:16: expected a number with a decimal point"),
    ] {
        assert_says(read(content.as_bytes()), words);
    }
    assert_says(Mesh::read_gmsh("no/such.msh"), "no/such.msh");
}
