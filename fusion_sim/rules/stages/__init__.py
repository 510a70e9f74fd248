"""The steps that rules are made of: detection, isolation, the gate and the CUSUM."""
