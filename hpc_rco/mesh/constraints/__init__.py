"""Linear constraints C u = 0, solved once for some dofs, the *dependents*, in terms of the others.

Here dof `node * dim + axis` is one entry of one node. A *carrier* is a node that is in no cell
and has dofs all the same. Rotation nodes hold angles times the mesh's size, which are lengths.
"""
