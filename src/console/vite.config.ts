import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vite';

export default defineConfig({
  base: './',
  logLevel: 'warn',
  resolve: {
    // The two modules of `core` that use Node's crypto.
    alias: ['ed25519', 'native'].map((name) => ({
      find: new RegExp(`^\\.[./]*(/core)?(/crypto)?/${name}\\.js$`),
      replacement: fileURLToPath(new URL(`audit/${name}.ts`, import.meta.url)),
    })),
  },
  worker: { format: 'es' },
  // The Content-Security-Policy allows no data: URL.
  build: {
    outDir: '../../dist/console',
    emptyOutDir: true,
    assetsInlineLimit: 0,
    modulePreload: false,
    // One script for all pages, so that an open tab needs no file that an upgrade has replaced.
    chunkSizeWarningLimit: 600,
    license: { fileName: 'LICENSES.md' },
  },
});
