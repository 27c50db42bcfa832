"""An interior-point solver for programs that hold an AC network, with a 4x4 block for each bus."""
