/** `npm run reference`: brings the generated parts of the docs up to date with `dist`. */
import { readFileSync, writeFileSync } from 'node:fs';
import { PAGES, regenerate } from './pages.js';

for (const page of Object.keys(PAGES))
  writeFileSync(page, await regenerate(page, readFileSync(page, 'utf8')));
