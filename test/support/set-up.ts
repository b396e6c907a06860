/** Vitest runs this before each test file. */
import { isolate } from './environment.js';

isolate(process.env);
