% A made-up network in MATPOWER's format: a cheap and a dear generator, and one weak line.
function mpc = three_bus
mpc.version = '2';
mpc.baseMVA = 100;
% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3   0  0 0 0 1 1 0 230 1 1.06 0.94;
    2 2  40 10 0 0 1 1 0 230 1 1.06 0.94;
    3 1 150 45 0 5 1 1 0 230 1 1.06 0.94;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 0 0 100 -100 1 100 1 250 0;
    2 0 0 100 -100 1 100 1 150 0;
];
% model startup shutdown n c2 c1 c0
mpc.gencost = [
    2 0 0 3 0.02 12 0;
    2 0 0 3 0.05 25 0;
];
% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0.02 0.10 0.02 120 0 0 0 0 1 -30 30;
    1 3 0.03 0.12 0.02  90 0 0 0 0 1 -30 30;
    2 3 0.02 0.09 0.02 120 0 0 0 0 1 -30 30;
];
