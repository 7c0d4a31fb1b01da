import offthread from 'offthread/next';

export default offthread({ output: 'standalone', allowedDevOrigins: ['127.0.0.1'] });
