function mpc = ring
% Four invented buses in a ring: Zürich, Genève, Bern and Basel. Costs in €/h.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	220	1	1.06	0.94;
	20	2	40.5	10	0	0	1	1	0	220	1	1.06	0.94;
	35	1	90	30	0	15	2	1	0	220	1	1.06	0.94;
	7	1	70	20	2	0	2	1	0	110	1	1.06	0.94;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	120	0	100	-100	1	100	1	250	10;
	20	80	0	80	-80	1	100	1	150	20;
	35	0	0	20	-20	1	100	0	50	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	10	20	0.01	0.06	0.04	150	0	0	0	0	1	-360	360;
	20	35	0.02	0.09	0.03	120	0	0	0	0	1	-360	360;
	35	7	0.004	0.08	0	100	0	0	0.98	0	1	-360	360;
	10	7	0.003	0.07	0	85	0	0	1.01	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	3	0.02	14	100;
	2	0	0	3	0.05	22	50;
	2	0	0	3	0	60	0;
];

mpc.bus_name = {
	'Zürich';
	'Genève';
	'Bern';
	'Basel';
};
