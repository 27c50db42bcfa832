function mpc = bus4
% Four buses in a lossless ring, after Tikdari et al. See ../README.md.
% The paper gives no voltage or reactive data: 0.9-1.1 pu, no reactive demand and wide
% reactive limits are assumed. The 230 kV base is nominal and affects no result.

mpc.version = '2';
mpc.baseMVA = 100;

% number  type  MW  Mvar  shunt MW  shunt Mvar  area  pu  degrees  kV  zone  max pu  min pu
mpc.bus = [
    1  3    0  0  0  0  1  1  0  230  1  1.1  0.9;
    2  1  180  0  0  0  1  1  0  230  1  1.1  0.9;
    3  1  320  0  0  0  1  1  0  230  1  1.1  0.9;
    4  2    0  0  0  0  1  1  0  230  1  1.1  0.9;
];

% bus  MW  Mvar  max Mvar  min Mvar  set-point pu  MVA base  on  max MW  min MW
mpc.gen = [
    1  170  0  999  -999  1  100  1  170  0;
    1  180  0  999  -999  1  100  1  180  0;
    4   80  0  999  -999  1  100  1   80  0;
    4   70  0  999  -999  1  100  1   70  0;
];
mpc.gen_name = {'G1-1'; 'G1-2'; 'G4-1'; 'G4-2'};

% from  to  r pu  x pu  b pu  rating MVA  short-term  emergency  ratio  shift  on
mpc.branch = [
    1  2  0  0.3  0  200  0  0  0  0  1;
    1  3  0  0.3  0  200  0  0  0  0  1;
    2  4  0  0.3  0  200  0  0  0  0  1;
    3  4  0  0.1  0  200  0  0  0  0  1;
];
