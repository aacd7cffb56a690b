"""From a bench file to connected devices that are left safe."""
