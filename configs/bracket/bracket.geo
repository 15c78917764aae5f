// The design space of a wall bracket, in mm. Mesh it with: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");

Box(1) = {0, -40, 0, 10, 80, 70};            // the plate against the wall
Box(2) = {10, -22, 0, 90, 44, 70};           // the arm
Cylinder(3) = {85, 0, 50, 0, 0, 20, 11};     // the boss that carries the load cell
Cylinder(4) = {85, 0, 56, 0, 0, 14, 5};      // its blind hole
For i In {0:3}                               // four bolt holes
  Cylinder(5 + i) = {0, 31 - 62 * (i % 2), 10 + 50 * Floor(i / 2), 10, 0, 0, 4};
EndFor
BooleanDifference(10) = { Volume{1}; Delete; }{ Volume{5:8}; Delete; };
BooleanDifference(11) = { Volume{2}; Delete; }{ Volume{3}; };
BooleanDifference(12) = { Volume{3}; Delete; }{ Volume{4}; Delete; };
BooleanUnion(13) = { Volume{10}; Delete; }{ Volume{11}; Delete; };
BooleanFragments{ Volume{12, 13}; Delete; }{}

Physical Volume("boss") = {12};
Physical Volume("space") = {13};
Physical Surface("bolts") = {Surface In BoundingBox{-1, 26, 5, 11, 36, 65}, Surface In BoundingBox{-1, -36, 5, 11, -26, 65}};
Physical Surface("seat") = Surface In BoundingBox{79, -6, 55, 91, 6, 71};

Mesh.MeshSizeMax = 3.4;
Mesh.Binary = 1;
