//! The readers, on files as they are written by hand. `tests/formats.py` has those of the real tools.

use std::io::Write;

use vcycle::{Diffusion, Geometry, Mesh};

use crate::common::{assert_near, assert_says};

fn census(mesh: &Mesh) -> String {
    let spell = |g: &vcycle::Group| {
        format!("{}:{:.3}", g.name.clone().unwrap_or(g.number.to_string()), g.measure)
    };
    mesh.groups().iter().map(spell).collect::<Vec<_>>().join(" ")
}

fn read(text: &str) -> vcycle::Result<Mesh> {
    Mesh::parse(text.as_bytes(), "part.any")
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

const BRICK: &str = "*Node\n1, 0, 0, 0\n2, 2, 0, 0\n3, 2, 1, 0\n4, 0, 1\n5, 0, 0, 1\n6, 2., 0, 1\n7, 2, 1, 1.D0\n8, 0, 1, 1\n\
    *Element, type=C3D8R, elset=steel\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n";

/// The unit square in two triangles of the regions 1 and 2, with its bottom as the boundary 7.
const SQUARES: [&str; 7] = [
    "$NOD\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$ENDNOD\n$ELM\n3\n1 1 7 1 2 1 2\n2 2 1 1 3 1 2 3\n3 2 2 1 3 1 3 4\n$ENDELM\n",
    "4 2 1\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n1 2 3 1\n1 3 4 2\n1 2 7\n",
    "MeshVersionFormatted 2 # a comment\nDimension 2\nVertices\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\nCorners 1 1\n\
        Edges\n2\n1 2 7\n2 3 0\nTriangles\n2\n1 2 3 1\n1 3 4 2\nEnd\n",
    "MFEM mesh v1.0\ndimension\n2\nelements\n2\n1 2 0 1 2\n2 2 0 2 3\nboundary\n1\n7 1 0 1\nvertices\n4\n2\n0 0\n1 0\n1 1\n0 1\n",
    "mesh3d\ndimension\n2\nsurfaceelements\n2\n2 1 0 0 3 1 2 3\n3 2 0 0 3 1 3 4\nedgesegmentsgi2\n1\n7 0 1 2 -1 -1 1 0 1 0 1 1\n\
        points\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\nendmesh\n",
    "BEGIN BULK\nCTRIA3,1,1,1,2,3\nCTRIA3  2       2       1       3       4\nCROD\t3\t7\t1\t2\nGRID,1,,0.,0.\n\
        GRID*   2                               1.0             0.0\n*       0.0\nGRID    3       5       1.4142141.0+2\n\
        GRID    4               0.      10.-1   $ a comment\nCORD2C,5,,0.,0.,0.,0.,0.,1.,+A\n+A,.5735764,-.819152,0.\nENDDATA\n",
    "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n0 0 0 1 0 0 1 1 0 0 1 0\n\
        CELLS 3 11\n3 0 1 2 3 0 2 3 2 0 1\nCELL_TYPES 3\n5 5 3\nCELL_DATA 3\nSCALARS MaterialIDs int\nLOOKUP_TABLE default\n1 2 7\n",
];

#[test]
fn one_square_reads_alike_in_every_format_however_it_was_saved() {
    for text in SQUARES {
        let wide: Vec<u8> =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            text.into(),
            text.replace('\n', "\r\n").into(),
            text.trim_end().into(),
            gzipped(text.as_bytes()),
            wide,
        ] {
            let mesh = Mesh::parse(&bytes, "part.any").unwrap();
            assert_eq!(
                (census(&mesh), mesh.warnings()),
                ("1:0.500 2:0.500 7:1.000".into(), &[][..]),
                "{text}"
            );
        }
    }
}

#[test]
fn a_cut_or_inconsistent_file_is_refused_with_its_line() {
    for text in SQUARES {
        // A legacy VTK file is whole without its data.
        let whole = text.find("\nCELL_DATA").unwrap_or(text.len() - 2);
        (0..whole).for_each(|length| assert_says(read(&text[..length]), "part.any"));
    }
    assert_says(
        read(&SQUARES[1].replace("1 3 4 2", "1 3 5 2")),
        "part.any:7: element 2 uses node 5",
    );
    assert_says(
        read(&SQUARES[2].replace("Triangles\n2", "Triangles\n1")),
        "part.any:17: expected a keyword",
    );
    assert_says(
        read(&SQUARES[3].replace("elements\n2", "elements\n9999999999")),
        "part.any:5: the header claims",
    );
    assert_says(
        read(&SQUARES[5].replace("CORD2C,5", "CORD2C,6")),
        "part.any:8: node 3 is in the system 5",
    );
    assert_says(read(&BRICK[..BRICK.len() - 4]), "element 1 breaks off");
    assert_says(read(&format!("{BRICK}*Elgen\n1, 2\n")), "part.any:13: *ELGEN is not read");
}

#[test]
fn what_expands_without_measure_is_refused() {
    assert_says(read(&format!("{BRICK}*Elset, elset=all, generate\n1, 99999999999\n")), "far more");
    assert_says(
        read(&format!("{BRICK}{}", "*Elset, elset=steel\nsteel, steel\n".repeat(60))),
        "far more",
    );
    let blanks = gzipped(&vec![b' '; 1 << 22]).repeat(100);
    assert_says(
        Mesh::parse(&[gzipped(SQUARES[2].as_bytes()), blanks].concat(), "part.gz"),
        "far more",
    );
    let grid = "<VTKFile type=\"UnstructuredGrid\"><Piece NumberOfPoints=\"9999999999\" NumberOfCells=\"1\">\n\
        <Points><DataArray type=\"Float64\" format=\"binary\">AAAA</DataArray></Points></Piece></VTKFile>";
    assert_says(read(grid), "part.any:2: the array \"\" claims far more");
}

#[test]
fn instances_are_placed_and_their_sets_and_surfaces_are_groups() {
    let deck = format!(
        "*Part, name=p\n{BRICK}*End Part\n*Assembly, name=a\n*Instance, name=one, part=P\n*End Instance\n\
         *Instance, name=two, part=p\n5, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n\
         *Elset, elset=_top, internal, instance=two\n1,\n*Surface, name=top\n_top, S2\none.1, S4\n\
         *Nset, nset=end, instance=one\n1, 4, 5, 8\n*End Assembly\n"
    );
    let mesh = read(&deck).unwrap();
    assert_eq!(census(&mesh), "steel:4.000 one.steel:2.000 two.steel:2.000 end:1.000 top:3.000");
    assert!(
        mesh.points().iter().any(|p| (p[0] + 1.0).hypot(p[1] - 7.0) < 1e-12),
        "shifted, and then turned"
    );
}

/// Held at its nodes alone, the end would come loose between them on refinement.
#[test]
fn a_node_set_holds_the_faces_that_it_spans() {
    let mesh = read(&format!("{BRICK}*Nset, nset=end\n1, 4, 5, 8\n*Nset, nset=edge\n2, 3\n*Surface, name=tip\nsteel, S4\n")).unwrap();
    let bar = Diffusion::on(&mesh).fixed("end", 0.0).flux("tip", 1.0).refine(2);
    assert_near(bar.clone().build().unwrap().solve().unwrap().energy(), 2.0, 1e-7);
    assert!(bar.fixed("edge", 0.0).build().is_ok());
}

#[test]
fn includes_are_followed_but_not_in_a_loop() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let (nodes, elements) = BRICK["*Node\n".len()..].split_once('*').unwrap();
    write("top.inp", "*Node, input=nodes.txt\n*INCLUDE, INPUT=\"rest.inp\"\n");
    write("nodes.txt", nodes);
    let with = |rest: &str| {
        write("rest.inp", &format!("*{elements}{rest}"));
        Mesh::read(folder.path().join("top.inp"))
    };
    assert_near(with("").unwrap().measure(), 2.0, 1e-14);
    assert_says(with("*Nset, nset=a\n9\n"), "rest.inp:5: node 9 does not exist");
    assert_says(with("*include, input=top.inp\n"), "rest.inp:4: the includes form a loop");
    assert_says(with("*include, input=none.inp\n"), "rest.inp:4: cannot include");
}

/// A parabola of height 0.15 over a unit side adds two thirds of that to the area.
#[test]
fn second_order_cells_keep_their_curvature() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("t.node"),
        "6 2 0 0\n1 0 0\n2 1 0\n3 0 1\n4 .5 .5\n5 0 .5\n6 .5 -.15\n",
    )
    .unwrap();
    std::fs::write(folder.path().join("t.ele"), "1 6 0\n1 1 2 3 4 5 6\n").unwrap();
    let mfem = "MFEM mesh v1.0\ndimension\n2\nelements\n1\n1 2 0 1 2\nboundary\n0\nvertices\n3\nnodes\nFiniteElementSpace\n\
        FiniteElementCollection: H1_2D_P2\nVDim: 2\nOrdering: 0\n0 1 0 .5 .5 0\n0 0 1 -.15 .5 .5\n";
    let netgen = "mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 6 1 2 3 4 5 6\n\
        points\n6\n0 0 0\n1 0 0\n0 1 0\n.5 .5 0\n0 .5 0\n.5 -.15 0\nendmesh\n";
    for mesh in [Mesh::read(folder.path().join("t.ele")), read(mfem), read(netgen)] {
        assert_near(mesh.unwrap().with_geometry(Geometry::Curved).unwrap().measure(), 0.6, 1e-13);
    }
}

#[test]
fn gmsh_files_of_other_programs_keep_their_groups() {
    let file = |tags: [&str; 2], more: &str| {
        let nodes = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n";
        read(&format!(
            "{nodes}$Elements\n2\n1 2 {} 1 2 3\n2 2 {} 1 3 4\n$EndElements\n{more}",
            tags[0], tags[1]
        ))
        .unwrap()
    };
    let data = "$ElementData\n1\n\"CellEntityIds\"\n1\n0.0\n3\n0\n1\n2\n1 np.int32(4)\n2 6\n$EndElementData\n";
    assert_eq!(census(&file(["2 0 0"; 2], data)), "4:0.500 6:0.500");
    assert_eq!(
        census(&file(["2 1 9"; 2], "$PhysicalNames\n1\n  1\"core\"\n$EndPhysicalNames\n")),
        "core:1.000"
    );
    assert!(file(["4 1 1 1 2"; 2], "").warnings()[0].contains("only one partition"));
    assert!(file(["4 1 1 1 1", "4 1 1 1 2"], "").warnings().is_empty());
}

#[test]
fn a_beam_without_its_end_and_a_collapsed_curved_cell_are_no_crash() {
    let nodes = "*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n9,.5,.4,.3\n";
    assert_says(read(&format!("{nodes}*ELEMENT,TYPE=T3D3\n1,1,9,0\n")), "part.any:12");
    let collapsed = format!("{nodes}*ELEMENT,TYPE=C3D20\n1,1,2,3,4,5,1,7,8{}\n", ",9".repeat(12));
    assert!(read(&collapsed).ok().is_none_or(|mesh| mesh.measure() > 0.0));
}
