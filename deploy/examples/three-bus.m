function mpc = three_bus
% A triangle of equal lossless lines at fixed voltages, with all load at bus 3.
% As dispatched, the line from 1 to 3 is overloaded.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type  Pd  Qd Gs Bs area Vm Va  kV zone Vmax Vmin
mpc.bus = [
    1   3     0  0  0  0  1    1  0  230  1     1    1;
    2   2     0  0  0  0  1    1  0  230  1     1    1;
    3   2   300  0  0  0  1    1  0  230  1     1    1;
];

%  bus  Pg Qg Qmax Qmin Vg mBase on Pmax Pmin  capability curve  ramp (MW a minute)
mpc.gen = [
    1  200  0  100 -100  1  100  1  300   0    0 0 0 0 0 0       10;
    2  100  0  100 -100  1  100  1  300   0    0 0 0 0 0 0       10;
    3    0  0  100 -100  1  100  1  100   0    0 0 0 0 0 0        1;
];

%  from to r   x   b rateA rateB rateC tap shift on angmin angmax
mpc.branch = [
    1   2  0 0.01  0  250    0    0     0   0    1  -360   360;
    2   3  0 0.01  0  250    0    0     0   0    1  -360   360;
    1   3  0 0.01  0  150    0    0     0   0    1  -360   360;
];

%  polynomial, no start-up costs, two terms: cost per MWh and per hour
mpc.gencost = [
    2 0 0 2 20 0;
    2 0 0 2 30 0;
    2 0 0 2 60 0;
];
