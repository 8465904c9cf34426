"""The five algorithms, each as a Machine, and the parts that they share. Nothing here is public."""
