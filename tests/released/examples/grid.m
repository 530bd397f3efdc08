function mpc = valley
% An invented 110 kV grid of five buses: a gas plant, a dam and three towns.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	110	1	1.05	0.95;
	2	2	0	0	0	0	1	1	0	110	1	1.05	0.95;
	3	1	60	15	0	0	1	1	0	110	1	1.05	0.95;
	4	1	50	12	0	0	1	1	0	110	1	1.05	0.95;
	5	1	40	10	0	0	1	1	0	110	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	70	0	90	-60	1	100	1	140	20;
	2	80	0	60	-40	1	100	1	80	10;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	1	3	0.010	0.05	0.02	130	0	0	0	0	1	-360	360;
	1	4	0.015	0.07	0.02	100	0	0	0	0	1	-360	360;
	2	4	0.015	0.08	0.02	100	0	0	0	0	1	-360	360;
	2	5	0.010	0.06	0.02	100	0	0	0	0	1	-360	360;
	3	5	0.020	0.09	0.02	60	0	0	0	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	3	0.08	45	300;
	2	0	0	3	0.01	8	0;
];
