function mpc = feeder
% A 20 kV feeder with 2 MW of load at its far end.
mpc.version = '2';
mpc.baseMVA = 10;
% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3 0 0   0 0 1 1 0 20 1 1.05 0.95;
    2 1 2 0.5 0 0 1 1 0 20 1 1.05 0.95;
];
% fbus tbus r x b rateA rateB rateC ratio angle status
mpc.branch = [
    1 2 0.02 0.03 0 6 0 0 0 0 1;
];
