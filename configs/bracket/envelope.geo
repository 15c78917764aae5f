// The wall bracket's envelope as one CAD solid, in mm. Write envelope.step with: gmsh envelope.geo -
SetFactory("OpenCASCADE");

Box(1) = {0, -40, 0, 10, 80, 70};            // the plate against the wall
Box(2) = {10, -22, 0, 90, 44, 70};           // the arm
Cylinder(3) = {85, 0, 56, 0, 0, 14, 5};      // the blind hole that takes the load cell
For i In {0:3}                               // four bolt holes
  Cylinder(4 + i) = {0, 31 - 62 * (i % 2), 10 + 50 * Floor(i / 2), 10, 0, 0, 4};
EndFor
BooleanUnion(10) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(11) = { Volume{10}; Delete; }{ Volume{3:7}; Delete; };

Save "envelope.step";
