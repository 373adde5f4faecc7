// pipe.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.1};
Disk(2) = {0, 0, 0, 0.05};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
bore() = Curve In BoundingBox{-0.06, -0.06, -1, 0.06, 0.06, 1};
skin() = Curve{:};
skin() -= bore();
Physical Surface("wool") = {3};
Physical Curve("bore") = bore();
Physical Curve("skin") = skin();
Mesh.MeshSizeMax = 0.02;
