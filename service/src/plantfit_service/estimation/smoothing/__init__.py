"""Generalised smoothing (Campbell, Hooker and McAuley 2012). Other fits load only `options` and `outcome`."""
