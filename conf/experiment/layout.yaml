# @package _global_
# Paper: a map of one network.
# It has four cells with four users each. The paper does not list its users' positions,
# so this is the first random layout of the seed.
figure: layout
realizations: 1
store: full
