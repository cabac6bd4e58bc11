"""The tuned path of EVP and SAA. It reaches the same objective as `plain`, much sooner."""
