"""Small pieces that know nothing of networks or designs: arrays, errors, limits, money, phrases and progress."""
