// strap.geo
Point(1) = {0, 0, 0};
Point(2) = {10, 0, 0, 4};
Point(3) = {75, 0, 0, 12};
Point(4) = {75, 25, 0, 12};
Point(5) = {0, 25, 0, 8};
Point(6) = {0, 10, 0, 3};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Physical Surface("steel") = {1};
Physical Curve("axis") = {1};
Physical Curve("end") = {2};
Physical Curve("neck") = {4};
