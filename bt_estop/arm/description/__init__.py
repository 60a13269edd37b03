"""Reading an arm from its URDF, its meshes and MoveIt's limits."""
