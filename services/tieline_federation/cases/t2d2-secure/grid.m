function mpc = grid
% A cheap plant at bus 1 feeds a town at bus 2 over two circuits. The town has a dear peaker.
mpc.version = '2';
mpc.baseMVA = 100;
% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3 0  0  0 0 1 1 0 110 1 1.1 0.9;
    2 2 50 10 0 0 1 1 0 110 1 1.1 0.9;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 0 0 50 -50 1 100 1 100 0;
    2 0 0 20 -20 1 100 1 20  0;
];
% fbus tbus r x b rateA rateB rateC ratio angle status
mpc.branch = [
    1 2 0.02 0.1 0 40 48 48 0 0 1;
    1 2 0.02 0.1 0 40 48 48 0 0 1;
];
mpc.gencost = [
    2 0 0 2 20  0;
    2 0 0 2 150 0;
];
